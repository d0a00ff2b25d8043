"""PGM, PPM and .npy files, whose values follow a short header."""

import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gsmtree.files import FileError, Stored, _netpbm, read_signal, write_signal


def saved(folder, content):
    (folder / "a").write_bytes(content)
    return folder / "a"


def npy_header(shape):
    text = repr({"descr": "<f8", "fortran_order": False, "shape": shape}).encode()
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(text)) + text


@pytest.fixture
def peak_memory():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("header", [b"P5 20000 20000 65535\n", b"P2 20000 20000 9\n", npy_header((20000, 20000))])
def test_a_file_that_declares_more_than_it_holds_is_refused_before_memory_is_taken(tmp_path, header, peak_memory):
    with pytest.raises(FileError, match="cut short"):
        read_signal(saved(tmp_path, header + b"1 2 3 4 "))
    assert peak_memory() < 5e6


def test_a_negative_side_is_refused(tmp_path):
    with pytest.raises(FileError, match=r"declares the shape \(-1, 2\)"):
        read_signal(saved(tmp_path, npy_header((-1, 2)) + bytes(32)))


def test_a_plain_file_takes_memory_in_step_with_its_pixels(tmp_path, peak_memory):
    path = saved(tmp_path, b"P2 1000 1000 255\n" + b"17 203 " * 500_000)
    assert_array_equal(read_signal(path).values[-1], [17, 203] * 500)
    assert peak_memory() < 25e6


def test_one_long_number_does_not_set_the_room_for_all(tmp_path, peak_memory):
    path = saved(tmp_path, b"P2 100 100 255\n" + b"0" * 4000 + b"7 " * 10_000)
    assert_array_equal(read_signal(path).values, np.full((100, 100), 7))
    assert peak_memory() < 5e6


@given(
    words=st.lists(
        st.tuples(st.integers(0, 65535), st.sampled_from([" ", "\r\n", " " * 20, " # 12 x#\n"])), min_size=1
    ),
    block=st.integers(6, 30),
)
def test_plain_text_reads_the_same_wherever_its_blocks_end(tmp_path, monkeypatch, words, block):
    monkeypatch.setattr(_netpbm, "_BLOCK", block)
    text = "".join(f"{gap}{number}" for number, gap in words)
    stored = read_signal(saved(tmp_path, f"P2 {len(words)} 1 65535\n{text}".encode()))
    assert stored.values.tolist() == [[number for number, _ in words]]
    assert list(stored.tags) == (["comments among the pixels"] if "#" in text else [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"P2 2 1 255\n7 -3", "b'-3' where a whole number should be"),
        (b"P2 2 1 255\n7 1.5", "b'1.5' where a whole number should be"),
        (b"P2 2 1 255\n7 4294967297", "over its white level"),
        (b"P2 2 1 255\n7 18446744073709551617", "over its white level"),
        (b"P2 2 1 255\n7      ", "cut short"),
        (b"P5 2 1 100\n\7\xff", "value 255, over its white level of 100"),
    ],
)
def test_what_is_no_value_of_a_pixel_is_refused(tmp_path, content, message):
    with pytest.raises(FileError, match=message):
        read_signal(saved(tmp_path, content))


def test_a_ppm_has_its_width_first_and_its_high_bytes_first(tmp_path):
    values = np.arange(18, dtype=np.uint16).reshape(2, 3, 3) * 1000
    content = b"P6\n3 2\n65535\n" + struct.pack(">18H", *range(0, 18000, 1000))
    assert_array_equal(read_signal(saved(tmp_path, content)).values, values, strict=True)
    write_signal(tmp_path / "b.ppm", values, Stored(values, channel_axis=-1))
    assert (tmp_path / "b.ppm").read_bytes() == content


def test_a_npy_file_is_what_numpy_reads_and_writes(tmp_path):
    values = np.asfortranarray(np.arange(6, dtype=">i2").reshape(2, 3))
    np.save(tmp_path / "a.npy", values)
    assert_array_equal(read_signal(tmp_path / "a.npy").values, values, strict=True)
    write_signal(tmp_path / "b.npy", values)
    assert_array_equal(np.load(tmp_path / "b.npy"), values, strict=True)


@pytest.mark.parametrize("content", [b"P5 1 1 255\n\7", b"P2 1 1 255\n7\n", npy_header((1,)) + bytes(8)])
def test_a_second_image_or_array_is_named(tmp_path, content):
    stored = read_signal(saved(tmp_path, 2 * content))
    with pytest.warns(UserWarning, match="without the input's data after the first"):
        write_signal(tmp_path / "b.npy", stored.values, like=stored)


def test_numbers_beyond_the_last_pixel_are_named(tmp_path):
    assert "data after the first image" in read_signal(saved(tmp_path, b"P2 1 1 255\n7 8 9\n")).tags
