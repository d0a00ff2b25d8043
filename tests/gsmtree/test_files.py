import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gsmtree.files import FileError, Stored, read_signal, whole_file, write_signal


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".npy"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_depth_and_values_survive(tmp_path, suffix, dtype, rng):
    values = rng.integers(0, np.iinfo(dtype).max, (5, 7), dtype)
    write_signal(tmp_path / f"a{suffix}", values)
    assert_array_equal(read_signal(tmp_path / f"a{suffix}").values, values, strict=True)


def test_results_are_rounded_and_clipped_never_wrapped(tmp_path):
    write_signal(tmp_path / "a.png", np.array([[-3.2, 7.6, 260.7]]), like=Stored(np.zeros(1, np.uint8)))
    assert_array_equal(Image.open(tmp_path / "a.png"), [[0, 8, 255]])


def test_the_resolution_is_kept(tmp_path):
    Image.new("L", (3, 2)).save(tmp_path / "a.png", dpi=(300, 300))
    stored = read_signal(tmp_path / "a.png")
    write_signal(tmp_path / "b.png", stored.values, like=stored)
    with Image.open(tmp_path / "b.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_a_grey_palette_is_read_as_it_is_shown(tmp_path):
    image = Image.frombytes("P", (2, 1), bytes([0, 1]))
    image.putpalette([200, 200, 200, 10, 10, 10])
    image.save(tmp_path / "a.png")
    assert_array_equal(read_signal(tmp_path / "a.png").values, [[200, 10]])


@pytest.mark.parametrize("values", [np.linspace(0, 1, 12), np.linspace(-500, 500, 12), np.linspace(0, 1e6, 12)])
def test_values_that_an_image_would_lose_are_refused(tmp_path, values):
    with pytest.raises(FileError, match=r"write a \.npy file"):
        write_signal(tmp_path / "a.png", values.reshape(3, 4))


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".npy"])
def test_a_file_cut_anywhere_is_refused_by_name_or_read_whole(tmp_path, suffix, rng):
    path, values = tmp_path / f"a{suffix}", rng.integers(0, 255, (6, 6), np.uint8)
    write_signal(path, values)
    content, messages = path.read_bytes(), []
    for length in range(len(content)):
        path.write_bytes(content[:length])
        try:
            assert_array_equal(read_signal(path).values, values)
        except FileError as error:
            messages.append(str(error))
    assert len(messages) > len(content) - 25  # a PNG's last bytes hold no pixels
    assert all(message.startswith(str(path)) for message in messages)


def test_colour_and_pickles_are_refused(tmp_path):
    Image.new("RGB", (3, 2), (1, 2, 3)).save(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    for name, cause in ("a.png", "not a plain grey image"), ("a.npy", "Object arrays"):
        with pytest.raises(FileError, match=cause):
            read_signal(tmp_path / name)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.npy"
    path.write_bytes(b"old")

    def interrupted():
        with whole_file(path) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"old"]
