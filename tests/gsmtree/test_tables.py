"""1-D signals in text, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gsmtree.files import FileError, read_signal, write_signal

VALUES = [1.5, -2.25, 1004.0]
SPELLINGS = [
    "1.5\n-2.25\n1004.0",
    "\ufeff1.5\r\n-2.25\r\n\r\n1004.0\r\n\r\n",
    "1.5, -2.25, 1004.0\r",
    "# volts\n  1.5\n  \u22122.25\n  1004.0\n",
    "Volts\n1,5\n-2,25\n1004,0\n",
    "1,5\n-2,25\n1004\n",
    "t,v\n0,1.5\n0.1,-2.25\n0.2,1004.0\n,\n",
    ",0\n0,1.5\n1,-2.25\n2,1004.0\n",
    '"v","note","t",\n"1.5","a, b","3",\n"-2.25","=1+1","2",\n"1004.0","","1",\n',
    "sep=;\nZeit;Wert (µV)\ns;V\n0,0;1,5\n0,1;-2,25\n0,2;1004,0\n",
    "Rate,100\n\nwhen,v\n2026-01-01 10:00,1.5\n2026-01-01 10:01,-2.25\n2026-01-01 10:02,1004.0\n",
    'when,v\n,-\nMon,1.5\nTue,-2.25\nWed,"1,004.0"\nTotal,1003.25\n',
    "t;v\n0;1,5\n1;-2,25\n2;1.004,0\n",
    "t;v\n0;1,5\n1;-2,25\n2;1 004\n",
    "0\t1.5\n1\t-2.25\n2\t1004.0\n",
    "% t v\n 0   1,5\n 1  -2,25\n 2 1004,0\n",
    'P2,t\n"1,5",0\n"-2,25",1\n"1004,0",2\n',
]


def table(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding, "replace"))
    return tmp_path / "a.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", SPELLINGS)
def test_any_spelling_is_read_and_only_the_signal_is_rewritten(tmp_path, text, encoding):
    text = text if encoding == "utf-8" else text.lstrip("\ufeff").replace("\u2212", "-")
    stored = read_signal(table(tmp_path, text, encoding))
    assert_array_equal(stored.values, VALUES, strict=True)
    write_signal(tmp_path / "b.csv", np.array([7.5, -2.25, 1004.0]), like=stored)
    assert (tmp_path / "b.csv").read_bytes() == text.replace("1.5", "7.5").replace("1,5", "7,5", 1).encode(encoding)


def test_gaps_are_read_as_missing_and_filled_in_place(tmp_path):
    stored = read_signal(table(tmp_path, 't,a,b\n1,,4\n2,NaN,1\n3,5,#N/A\n4,2,""\n5,3,9\n'))
    assert_array_equal(stored.values.T, [[np.nan, np.nan, 5, 2, 3], [4, 1, np.nan, np.nan, 9]])
    write_signal(tmp_path / "b.csv", np.nan_to_num(stored.values, nan=0.5), like=stored)
    assert (tmp_path / "b.csv").read_text() == 't,a,b\n1,0.5,4\n2,0.5,1\n3,5,0.5\n4,2,"0.5"\n5,3,9\n'


def test_the_user_settles_what_is_ambiguous(tmp_path):
    path = table(tmp_path, "7,5\n2,25\n4,1\n")
    assert_array_equal(read_signal(path, decimal=",").values, [7.5, 2.25, 4.1])
    assert_array_equal(read_signal(path, decimal=".").values, [[7, 5], [2, 25], [4, 1]])
    assert_array_equal(read_signal(table(tmp_path, "a;B\n7;5\n2;9\n"), columns=["b", "1"]).values, [[5, 7], [9, 2]])
    with pytest.raises(FileError, match="no column 'c'; give one of 'a', 'B', or a number from 1 to 2"):
        read_signal(path, columns=["c"])


def test_uneven_times_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="column 1 has uneven steps"):
        assert_array_equal(read_signal(table(tmp_path, "time,v\n0,4\n1,2\n2,6\n9,1\n")).values, [4, 2, 6, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("7,5\n2,25\n4,1\n", "may be one number or two"),
        ("a;b\n1;1,004\n2;987\n", "may mark thousands"),
        ("t,v\n0,1.5\n1,about 3\n2,4.5\n3,1\n", "line 3, column 2: 'about 3' is not a finite number"),
        ("t,v\n0,about 3\n1,1.5\n2,4.5\n3,1\n", "line 2, column 2: 'about 3'"),
        ('a,b\n1.5,"1,004"\n0.5,"2,117"\n4.5,"1,950"\n', "line 2, column 2: '1,004'"),
        ("1.5\n2\ninf\n", "line 3, column 1: 'inf'"),
        ("1.5\n#DIV/0!\n2\n", "line 2, column 1"),
        ("t,v\n0,1.5\n1,2.5\n2,1,004.5\n3,7\n", "line 4 has 3 columns"),
        ("t,v\n0,1.5\n1,2.5\n2,3\n3", "line 5 has 1 columns"),
        ("time,volts\n", "no column of numbers"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_signal(table(tmp_path, text))


@pytest.mark.filterwarnings("ignore:column . has uneven")
@settings(max_examples=400)
@given(st.lists(st.sampled_from([*'01579,,;.-e"#\t \n\n\r', "nan", "t", "\ufeff"]), max_size=40).map("".join))
def test_any_text_is_refused_with_a_reason_or_written_back_unchanged(tmp_path, text):
    try:
        stored = read_signal(table(tmp_path, text))
    except FileError as error:
        cause = error.__cause__
    else:
        cause = FileError()
        assert not np.isinf(stored.values).any()
        if not np.isnan(stored.values).any():
            write_signal(tmp_path / "b.csv", stored.values, like=stored)
            assert (tmp_path / "b.csv").read_bytes() == text.encode()
    assert isinstance(cause, FileError)
