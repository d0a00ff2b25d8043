"""1-D signals in text, as people save them."""

import csv
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gsmtree.files import FileError, Stored, _table_cells, _table_text, _table_writer, read_signal, write_signal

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
    "t;v\n0;1,5\n1;-2,25\n2;1.004\n",
    "a;b;1,5\nc;d;-2,25\ne;f;1004\n",
    "1,5\n-2,25\n1 004,0\n",
    '"a\nb",1.5\nc,-2.25\nd,1004\n',
    '1.5,"a\r\nb"\r\n-2.25,c\r\n1004,"d\n\ne"',
    '"t\n(s)","the ""v"",\nin V"\n0,1.5\n1,-2.25\n2,1004\n',
    't,note,v\n0,"open,1.5\n1,6" steel pipe,-2.25\n2,"shut",1004\n',
    't,note,v\n0,a,1.5\n1,",-2.25\n2,",1004\n',
    '"note" "v"\n"1" "a \\" b" 1.5\n"2" "c" -2.25\n"3" "d" 1004\n',
    '0,"a\nb",1.5\n1,c,-2.25\n2,d,1004\n',
    'note,t,v\na,0,1.5\n"b,,\nc",1,-2.25\nd,2,1004\n',
    "t,v,note\n0,1.5,a\0b\n1,-2.25,\x01\x1b[0m\n2,1004,\0\n",
    "id,v\n#1,1.5\n#2,-2.25\n#3,1004\n",
    "id,v\n%A,1.5\nB,-2.25\n#3,1004\n",
    "date,7\n2026-01-01,1.5\n2026-01-02,-2.25\n2026-01-03,1004\n",
    'Report\n""\nv\n1.5\n-2.25\n1004\n\x1a',
    "0 1.5\n1\t-2.25\n2 \t1.004D+03\n",
    "year,month,v\n2025,11,1.5\n2025,12,-2.25\n2026,1,1004\n",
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


def test_a_cell_whose_value_stays_keeps_its_spelling(tmp_path):
    text = "t,v\n0,0.10\n1,NA\n2,1e-1\n3,-\n"
    stored = read_signal(table(tmp_path, text))
    assert_array_equal(stored.values, [0.1, np.nan, 0.1, np.nan])
    write_signal(tmp_path / "b.csv", stored.values.astype(np.float32), like=stored)
    assert (tmp_path / "b.csv").read_text() == text


def test_an_array_says_that_it_lacks_the_rest_of_the_table(tmp_path):
    for text in "v\n1.5\n0.5\n", "a,1.5\nb,0.5\n":
        stored = read_signal(table(tmp_path, text))
        with pytest.warns(UserWarning, match="without the input's header, comments and other columns"):
            write_signal(tmp_path / "b.npy", stored.values, like=stored)
    stored = read_signal(table(tmp_path, "1.5\n0.5\n"))
    write_signal(tmp_path / "b.npy", stored.values, like=stored)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_is_heeded_and_kept(tmp_path, encoding):
    stored = read_signal(table(tmp_path, "\ufeffv\n1.5\n2\n", encoding))
    write_signal(tmp_path / "b.csv", 3 * stored.values, like=stored)
    assert (tmp_path / "b.csv").read_bytes() == "\ufeffv\n4.5\n6.0\n".encode(encoding)


def test_the_user_settles_what_is_ambiguous(tmp_path):
    path = table(tmp_path, "7,5\n2,25\n4,1\n")
    assert_array_equal(read_signal(path, decimal=",").values, [7.5, 2.25, 4.1])
    assert_array_equal(read_signal(path, decimal=".").values, [[7, 5], [2, 25], [4, 1]])
    assert_array_equal(read_signal(table(tmp_path, "a;B\n7;5\n2;9\n"), columns=["b", "1"]).values, [[5, 7], [9, 2]])
    with pytest.raises(FileError, match="no column 'c'; give one of 'a', 'B', or a number from 1 to 2"):
        read_signal(path, columns=["c"])


@pytest.mark.filterwarnings("error")
def test_a_warning_that_was_made_an_error_is_not_called_damage(tmp_path):
    with pytest.raises(UserWarning, match=r"^column 1 has uneven steps"):
        read_signal(table(tmp_path, "time,v\n0,4\n1,2\n2,6\n9,1\n"))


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
        ("987\n1.004\n1.120\n", "line 2, column 1: '1.004' has a point that may mark thousands"),
        ("6,29;0.5;1.460\n5,1;0.25;1.502\n7,3;0.75;1.203\n", "column 3: '1.460' has a point that may"),
        ("t;v\n0;1,5\n1;2.5\n2;0,5\n", "line 3, column 2: '2.5' does not go with the decimal mark ','"),
        ("Voltage, mV\n1,5\n-0,25\n2,05\n", "may be one number or two"),
        ("Run A\n" + "".join(f"{t},{t * t % 7 + 11}\n" for t in range(9)), "may be one number or two"),
        ("time,value\n0,\n1,\n2,\n", r"only numbers look like times or an index \(column 1\)"),
        ("time;value\n0;NA\n0,5;NA\n2;NA\n", "only numbers look like times"),
        ("time,value\n5,\n1,\n3,\n", "only numbers look like times"),
        ("time,value\n0\n1\n2\n", "only numbers look like times"),
        ("time,value\n0,\n", "only numbers look like times"),
        ("0,\n1,\n2,\n", "only numbers look like times"),
        (",time,value\n0,0.0,\n1,0.5,\n2,1.0,\n", r"only numbers look like times or an index \(column 2\)"),
        ("t,v\n0,1.5 V\n1,2 V\n2,0 V\n", "only numbers look like times"),
        ("t,v\n0,1.5\n1,2\0\n2,3\n", r"line 3, column 2: '2\\x00' is not"),
        ('n,v\r\n"a\r\nb",1.5\r\nc,x\r\nd,2\r\n', "line 4, column 2: 'x'"),
        ('"t","v"\n"0","1.5"\n"1","0.5"\n"2","2.', "line 4, column 2: '\"2.' is not"),
        ('n,v\na,1.5\n"b,c,2.5\nd,3\n', "line 3 has 3 columns, where most have 2; it has a quote that is not closed"),
        ("[1.5, 2.5, 3.5]", "line 1, column 1"),
        ("1.5,oops,3.5", "line 1, column 2: 'oops'"),
        ("1.5,2,7\n0.5,9,3\n", "3 or more columns of only 2 values"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_signal(table(tmp_path, text))


@pytest.mark.filterwarnings("ignore::UserWarning")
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
        write_signal(tmp_path / "b.csv", stored.values, like=stored)
        assert (tmp_path / "b.csv").read_bytes() == text.encode()
    assert isinstance(cause, FileError)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("6,29;1.460\n5,11;1.502\n", [[6.29, 1460], [5.11, 1502]]),
        ("a;b\n6,29;1.460\n5,11;987\n7,3;-1.001\n", [[6.29, 1460], [5.11, 987], [7.3, -1001]]),
        ("1.460\t6,29\n1.460,5\t2\n1.000.000\t3\n", [[1460, 6.29], [1460.5, 2], [1e6, 3]]),
        ('6.29,"1,460"\n5.11,987\n7.3,"1,203"\n', [[6.29, 1460], [5.11, 987], [7.3, 1203]]),
        ("t;v\n0;1,460\n1;0,987\n2;1,203\n", [1.46, 0.987, 1.203]),
        ("t;v\n0;1.460\n1;0.987\n2;1.203\n", [1.46, 0.987, 1.203]),
        ("1.460\n2\n1.203\n", [1.46, 2, 1.203]),
        ("n;v\n998;1,5\n999;0,5\n1.000;2,5\n1.001;1\n", [1.5, 0.5, 2.5, 1]),
        ("1,004.5\n2,117.25\n1,950.75\n", [1004.5, 2117.25, 1950.75]),
        ("t,x,y\n0,1.1,5\n1,2.7,3\n2,2.9,4\n", [[1.1, 5], [2.7, 3], [2.9, 4]]),
        ("t,a,b\n0,1,5\n1,2,3\n2,3,4\n", [[1, 5], [2, 3], [3, 4]]),
        ("date,v\n2026-01-01,1\n2026-01-02,2\n2026-01-03,3\n", [1, 2, 3]),
        ("t,v\n0,1.5\n,\n1,\n2,0.5\n", [1.5, np.nan, 0.5]),
        ("who,v\nAda,9.5\nBo,9.1\nMax,9.9\n", [9.5, 9.1, 9.9]),
        ("kind,v\nmean,9.5\nmean,9.1\nmean,9.9\n", [9.5, 9.1, 9.9]),
        ("name,time\nAda,9.5\nBo,9.1\nCy,9.9\n", [9.5, 9.1, 9.9]),
        ("2026-01-01,\n2026-01-02,1.5\n2026-01-03,0.5\n", [np.nan, 1.5, 0.5]),
        ('v\n""\n1.5\n""\n2\n""\n', [np.nan, 1.5, np.nan, 2, np.nan]),
        ("run A,1,2,NA,4.5,,3,", [1, 2, np.nan, 4.5, np.nan, 3]),
        ("0,1\n0.5,1.5\n0.25,2.5\n", [[0.5, 1.5], [0.25, 2.5]]),
        ("0,1\n0.5,1.5\n1.0,0.5\n", [1, 1.5, 0.5]),
        (" " * 50 + "1.5\n0." + "3" * 60 + "\n", [1.5, 1 / 3]),
    ],
)
def test_the_plain_reading_comes_with_no_warning(tmp_path, text, expected):
    assert_array_equal(read_signal(table(tmp_path, text)).values, np.array(expected, float), strict=True)


def test_the_decimal_mark_is_judged_from_the_whole_file(tmp_path):
    rows = ["1.460"] * 30_000
    rows[12_345] = "1.460,5"
    values = read_signal(table(tmp_path, "\n".join(rows))).values
    assert_array_equal(np.unique(values), [1460, 1460.5])


def test_the_user_settles_what_marks_thousands(tmp_path):
    path = table(tmp_path, "987\n1.004\n1.120\n")
    assert_array_equal(read_signal(path, decimal=",").values, [987, 1004, 1120])
    assert_array_equal(read_signal(path, decimal=".").values, [987, 1.004, 1.12])


RISING = [1.1, 2.7, 3.9, 5.3, 6.4, 7.9, 9.2, 10.3, 11.8]
NOISY = [1.5, 0.25, 2.5, 3.0, 0.75, 1.25, 2.75, 0.5, 1.75]
SUMMED = "".join(f"2026-01-0{day},{value}\n" for day, value in enumerate([3, 1, 4, 1, 5], 1))


@pytest.mark.parametrize(
    ("text", "expected", "doubt"),
    [
        ("t;v\n0;1.460\n1;2.117\n2;1.203\n", [1.46, 2.117, 1.203], "line 2, column 2: '1.460' .* may mark thousands"),
        ("6,29;2.5\n5,1;0.5\n7,3;1.5\n", [[6.29, 2.5], [5.1, 0.5], [7.3, 1.5]], "others with decimal points"),
        ("t,v\n0,1,5\n1,2,7\n2,0,3\n", [[1, 5], [2, 7], [0, 3]], "header names 2 columns"),
        ("".join(f"{a},{k % 2}\n" for k, a in enumerate(RISING)), [0, 1] * 4 + [0], "column 1 runs one way"),
        ("time,v\n0,4\n2,2\n1,6\n", [[0, 4], [2, 2], [1, 6]], "column 1 is named like a time axis"),
        ("t,a,b\n0,1,x\n1,5,3\n2,2,y\n", [1, 5, 2], "line 2, column 3: 'x' is not a plain number"),
        ("t,a,b\n0,1,12%\n1,5,3%\n2,2,7%\n", [1, 5, 2], "line 2, column 3: '12%' is not a plain number"),
        ("t,a,b\n0,1,\n1,5,\n2,2,\n", [1, 5, 2], "column 3 has no values"),
        ("t,v\n0,1.5\n#1,0.5\n1,4\n2,1\n", [1.5, 4, 1], "line 3 looks like a row of data"),
        ("1.5\n% 0.5\n4\n", [1.5, 4], "line 2 looks like a row of data"),
        ("0,abc\n1,2\n2,5.5\n3,1\n", [2, 5.5, 1], "line 1 .* may be data"),
        ("v\n#DIV/0!\n1.5\n0.5\n", [1.5, 0.5], "line 2 .* may be data"),
        ("v\nabout 2.5\n1.5\n0.5\n", [1.5, 0.5], "line 2 .* may be data"),
        ("date,v\n2026-01-01,err\n2026-01-02,1.5\n2026-01-03,0.5\n", [1.5, 0.5], "line 2 .* may be data"),
        ("t,v\n0,1\n1,5\n\nt,v\n0,4\n1,2\n2,9\n", [4, 2, 9], "line 2 .* all up to line 5 was taken for a header"),
        ("d,v\nMon,1\n\nd,v\nMon,4\nTue,2\n", [4, 2], "line 2 .* may be data"),
        ("t,v\n0,1\n1,5\n2,3\nSumme,9\n", [1, 5, 3, 9], "line 5, column 1: 'Summe' is no time"),
        (SUMMED + "Highest,5\n", [3, 1, 4, 1, 5, 5], "line 6 looks like a total"),
        (SUMMED + ",14\n", [3, 1, 4, 1, 5, 14], "line 6 looks like a total"),
        ("d,v\nMon,1\nSubtotal,1\nTue,3\n", [1, 1, 3], "line 3 looks like a total"),
        ("v\r\n1.5\r\n2\r\n\r\n0.5\r\n", [1.5, 2, 0.5], "line 4 is empty"),
        ("0\n0.1257302210933933\n-1.009618183538736\n", [0, 0.1257302210933933, -1.009618183538736], "the 0 on line 1"),
        ('v,note\n1.5,"a\n2.5,b"\n0.5,c\n', [1.5, 0.5], "the quote on line 2 closes on line 3"),
        ("time value\n0\n1\n2\n", [0, 1, 2], "column 1 looks like times, but was read as the signal"),
        ("when,notes\n" + "".join(f"{t},\n" for t in RISING), RISING, "column 1 looks like times"),
        ("site,2019\n" + "".join(f"a,{v + 0.1}\n" for v in NOISY), np.r_[2019, np.add(NOISY, 0.1)], "line 1 .* names"),
        ("0\n" + "".join(f"{v}\n" for v in NOISY), [0, *NOISY], "line 1 .* if it names the columns"),
        ("t,v,QC flag\n0,1.5,0\n1,0.5,1\n2,2.5,0\n", [[1.5, 0], [0.5, 1], [2.5, 0]], "column 3 looks like flags"),
        ("d,v\n2026-01-02,1\n2026-01-03,5\n2026-01-01,2\n", [1, 5, 2], "dates in column 1 are out of order"),
        (SUMMED + '"2026-02-01 10:00:00.5Z",9\n', [3, 1, 4, 1, 5, 9], "column 1 has uneven steps"),
        ("date,v\n20260130,1\n20260131,5\n20260201,2\n20260205,3\n", [1, 5, 2, 3], "column 1 has uneven steps"),
    ],
)
def test_a_doubtful_reading_comes_with_one_warning_that_names_the_doubt(tmp_path, text, expected, doubt):
    with pytest.warns(UserWarning, match=doubt) as caught:
        values = read_signal(table(tmp_path, text)).values
    assert len(caught) == 1
    assert_array_equal(values, np.array(expected, float), strict=True)


SIGNAL = np.random.default_rng(0).normal(size=30).round(3)
TIMES = np.arange(30) / 360
FRAME = pd.DataFrame({"time": TIMES, "v": SIGNAL})


def saved_by_numpy(*columns, **options):
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), **options)
    return text.getvalue()


def lines(header, form, firsts=TIMES):
    return header + "".join(form.format(first, value) + "\n" for first, value in zip(firsts, SIGNAL, strict=True))


SETTINGS = ["Record Length,2500", "Sample Interval,1e-3", "Source,CH1"] + [","] * 27
ORDINARY = {
    "pandas": FRAME.to_csv(),
    "pandas in German": FRAME.to_csv(sep=";", decimal=","),
    "pandas with quotes": FRAME.to_csv(quoting=csv.QUOTE_ALL, decimal=","),
    "pandas with notes": FRAME.assign(ok=True, site="A1", notes="").to_csv(index=False),
    "pandas with dates": pd.Series(SIGNAL, pd.date_range("2026-01-01", periods=30)).to_csv(),
    "numpy": saved_by_numpy(TIMES, SIGNAL, header="t v", footer="end"),
    "numpy in a row": saved_by_numpy(*SIGNAL),
    "rounded times": saved_by_numpy(TIMES, SIGNAL, fmt="%.3f"),
    "Unix times": lines("", "{},{}", 1.7e9 + np.arange(30) + SIGNAL / 20),
    "spectrum": lines("", "{}\t{}", np.geomspace(400, 500, 30)),
    "R": lines('"v"\n', '"{}" {}', range(1, 31)),
    "day and month": lines("Date,Level\n", "{} Jan,{}", range(1, 31)),
    "dates as numbers": lines("date,v\n", "{:%Y%m%d},{}", pd.date_range("2024-02-20", periods=30)),
    "months as numbers": lines("date,v\n", "{:%Y%m},{}", pd.date_range("2024-02", periods=30, freq="MS")),
    "working days": lines("date,v\n", "{:%Y-%m-%d},{}", pd.bdate_range("2026-01-01", periods=30)[::-1]),
    "rows within a second": lines("", "2026-01-01T10:00:0{}Z,{}", np.arange(30) // 9),
    "double spacing": lines("v\n\n", "{1}\n"),
    "scope with a preamble": lines("Model,MSO54\nRecord Length,30\n\nTIME,CH1\n", "{:e},{}"),
    "scope with an increment": lines("X,CH1,Start,Increment,\nSequence,Volt,-6e-3,1e-5\n", "{},{},", range(30)),
    "scope with settings aside": lines("", "{},{},", [f"{s},,{t}" for s, t in zip(SETTINGS, TIMES, strict=True)]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_what_common_programs_write_is_read_with_no_warning(tmp_path, name):
    assert_array_equal(read_signal(table(tmp_path, ORDINARY[name])).values, SIGNAL, strict=True)


def test_a_table_in_the_shape_of_a_picture_is_doubted_unless_it_has_a_header(tmp_path, rng):
    pixels = rng.integers(256, size=(20, 16))
    text = saved_by_numpy(pixels, fmt="%d")
    with pytest.warns(UserWarning, match="read as 16 signals of 20 samples; if it is an image"):
        read_signal(table(tmp_path, text))
    assert_array_equal(read_signal(table(tmp_path, "ch " * 16 + "\n" + text)).values, pixels)
    assert read_signal(table(tmp_path, text * 4)).values.shape == (80, 16)


def test_a_faulty_date_in_a_long_table_does_not_stop_the_reading(tmp_path):
    text = "2026-01-01,1.5\n2026-01-01,0.5\n" * 1000 + "2026-13-45,1\n2026-01-0\xb5,2\n"
    assert len(read_signal(table(tmp_path, text)).values) == 2002


def test_columns_are_found_by_the_names_that_r_and_numpy_give_them(tmp_path):
    for text in ('"a" "b"\n"1" 7 5\n"2" 2 9\n', "# a b\n7 5\n2 9\n"):
        assert_array_equal(read_signal(table(tmp_path, text), columns=["b"]).values, [5, 9])


def test_utf_16_needs_no_byte_order_mark(tmp_path):
    for encoding in ("utf-16-le", "utf-16-be"):
        assert_array_equal(read_signal(table(tmp_path, "t,v\n0,1.5\n1,2\n2,0\n", encoding)).values, [1.5, 2, 0])


def test_binary_data_are_no_table_though_they_end_in_a_number(tmp_path):
    (tmp_path / "a.dat").write_bytes(np.random.default_rng(0).bytes(2000) + b"\n7\n")
    with pytest.raises(FileError, match="no column of numbers"):
        read_signal(tmp_path / "a.dat")


NOTES = st.text(st.sampled_from([*'ab",;\t \n\r\0#%\xb5']), max_size=6).map("n{}n".format)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=100)
@given(
    st.lists(st.tuples(NOTES, NUMBERS, NUMBERS), min_size=2, max_size=8), st.sampled_from(",;\t"), st.integers(3, 40)
)
def test_reading_and_writing_agree_with_the_csv_module_wherever_the_blocks_end(tmp_path, rows, separator, block):
    def written(values):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator)
        writer.writerow(["note\nof the day", "t", "v"])
        writer.writerows([row[0], time, value] for time, (row, value) in enumerate(zip(rows, values, strict=True)))
        return text.getvalue()

    _, old, new = zip(*rows, strict=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_table_cells, "BLOCK_BYTES", block)
        patch.setattr(_table_cells, "BATCH_CELLS", block)
        patch.setattr(_table_writer, "BATCH_CELLS", block // 10)
        stored = read_signal(table(tmp_path, written(old)), decimal=".")
        write_signal(tmp_path / "b.csv", np.array(new), like=stored)
    assert_array_equal(stored.values, old)
    expected = [before if before == after else after for before, after in zip(old, new, strict=True)]  # 0.0 and -0.0
    assert (tmp_path / "b.csv").read_bytes() == written(expected).encode()


def test_a_result_goes_into_its_own_columns_with_their_own_marks(tmp_path):
    stored = read_signal(table(tmp_path, 'a,b\n"6,29",1.460\n"5,11",987\n'), columns=["b", "a"])
    stored.values[:] = [[1460, 0.5], [990.25, 5.11]]
    write_signal(tmp_path / "b.csv", stored.values.astype(np.float32), like=stored)
    assert (tmp_path / "b.csv").read_text() == 'a,b\n"0,5",1.460\n"5,11","990,25"\n'


def test_a_signal_changed_in_place_is_written(tmp_path):
    stored = read_signal(table(tmp_path, "1.5\n2\n"))
    stored.values[1] = 7
    write_signal(tmp_path / "b.csv", stored.values, like=stored)
    assert (tmp_path / "b.csv").read_text() == "1.5\n7.0\n"


def test_an_array_is_written_with_a_column_for_each_channel(tmp_path):
    values = np.array([[1.5, 0.1, 3], [4, 5, -6]], np.float32)
    write_signal(tmp_path / "b.csv", values, like=Stored(values, channel_axis=0))
    assert (tmp_path / "b.csv").read_text() == "1.5,4.0\n0.1,5.0\n3.0,-6.0\n"
    write_signal(tmp_path / "b.tsv", values, like=Stored(values, channel_axis=0))
    assert (tmp_path / "b.tsv").read_text() == "1.5\t4.0\n0.1\t5.0\n3.0\t-6.0\n"
    write_signal(tmp_path / "b.csv", np.array([True, False]))
    assert (tmp_path / "b.csv").read_text() == "1\n0\n"


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_line_of_20_megabytes_is_refused_before_it_is_loaded(tmp_path):
    path = table(tmp_path, "1,7," * 5_000_000)

    def refuse():
        with pytest.raises(FileError, match="limit of 5,000,000 cells in a line"):
            read_signal(path)

    assert peak_memory(refuse) < 10e6


@pytest.mark.parametrize(("separator", "slack"), [(",", 0), ("  ", 9)])  # A run of spaces at a block's start is missed.
@pytest.mark.parametrize("line_break", ["\n", "\r\n", "\r"])
def test_the_limits_count_the_cells_of_a_table_and_of_each_line(tmp_path, monkeypatch, separator, slack, line_break):
    monkeypatch.setattr(_table_text, "BLOCK_BYTES", 16)
    monkeypatch.setattr(_table_text, "_MOST_CELLS", 100)
    monkeypatch.setattr(_table_text, "_MOST_CELLS_IN_A_LINE", 20)
    row = f"1.5{separator}2.5{line_break}"
    assert read_signal(table(tmp_path, row * 50)).values.shape == (50, 2)
    with pytest.raises(FileError, match="limit of 100 cells in a table"):
        read_signal(table(tmp_path, row * (51 + slack)))
    assert read_signal(table(tmp_path, separator.join(["1.5"] * 20))).values.shape == (20,)
    with pytest.raises(FileError, match="limit of 20 cells in a line"):
        read_signal(table(tmp_path, separator.join(["1.5"] * (21 + slack))))


def test_the_limit_on_samples_bounds_the_size_of_a_text(tmp_path, monkeypatch):
    monkeypatch.setenv("GSMTREE_MAX_SAMPLES", "10")
    with pytest.raises(FileError, match=r"text of 24 bytes .* limit of 10"):
        read_signal(table(tmp_path, "1.5\n" * 6))


@pytest.mark.parametrize("separator", [",", "\n"])
def test_a_long_signal_takes_little_memory_for_each_sample(tmp_path, monkeypatch, separator):
    # The work on one block takes a fixed amount, which would hide the growth in a test this small.
    monkeypatch.setattr(_table_cells, "BLOCK_BYTES", 10_000)
    monkeypatch.setattr(_table_cells, "BATCH_CELLS", 2000)
    monkeypatch.setattr(_table_text, "BLOCK_BYTES", 10_000)
    signal = np.random.default_rng(0).integers(-999, 999, 40_000) / 4
    path = table(tmp_path, separator.join(map(str, signal.tolist())))
    assert peak_memory(lambda: assert_array_equal(read_signal(path).values, signal)) < 120 * len(signal)
