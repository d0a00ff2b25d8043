import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

from gsmtree.files import FileError, Stored, read_signal, whole_file, write_signal


def copied(source, name):
    """The path of a file written from what was read."""
    stored = read_signal(source)
    write_signal(source.with_name(name), stored.values.astype(float), like=stored)
    return source.with_name(name)


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".TIF", ".npy"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3), (1, 3)])
def test_depth_and_values_survive(tmp_path, suffix, dtype, shape, rng):
    values = rng.integers(0, np.iinfo(dtype).max, shape, dtype)
    write_signal(tmp_path / f"a{suffix}", values, Stored(values, -1 if len(shape) == 3 else None))
    assert_array_equal(read_signal(tmp_path / f"a{suffix}").values, values, strict=True)


@pytest.mark.parametrize("channels", [2, 4])
def test_16_bit_alpha_is_kept_apart_and_untouched(tmp_path, channels, rng):
    samples = rng.integers(0, 65535, (4, 6, channels), np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(samples))
    assert_array_equal(read_signal(tmp_path / "a.png").alpha, samples[..., -1])
    assert_array_equal(imagecodecs.imread(copied(copied(tmp_path / "a.png", "b.tif"), "c.png")), samples, strict=True)
    with pytest.warns(UserWarning, match="without the input's alpha"):
        copied(tmp_path / "a.png", "d.pgm")


@pytest.mark.parametrize(
    ("shape", "dtype", "options", "read"),
    [
        ((5, 7), "f4", {"compression": "lzw"}, ((), 1)),
        ((5, 7), "i2", {"byteorder": ">"}, ((), 1)),
        ((40, 70), "u4", {"tile": (16, 16), "compression": "zstd"}, ((), 1)),
        ((6, 5, 7), "u2", {"compression": "zlib"}, ((6,), 1)),
        ((3, 5, 7), "u2", {"photometric": "minisblack"}, ((3,), 1)),
        ((3, 5, 7), "u1", {"photometric": "rgb", "planarconfig": "separate"}, ((), 3)),
        ((5, 7, 6), "f8", {"photometric": "minisblack", "planarconfig": "contig"}, ((), 6)),
        ((5, 7, 4), "u1", {"photometric": "separated"}, ((), 4)),
        ((5, 7), "u1", {"photometric": "miniswhite"}, ((), 1)),
        ((2, 3, 4, 5, 7), "u2", {"imagej": True, "metadata": {"axes": "TZCYX", "Info": "µ"}}, ((2, 3), 4)),
        ((2, 6, 5, 7), "u2", {"ome": True, "metadata": {"axes": "CZYX"}}, ((6,), 2)),
    ],
)
def test_a_tiff_is_written_back_as_it_came(tmp_path, shape, dtype, options, read, rng):
    values = rng.uniform(0, 250, shape).astype(dtype)
    options |= {"resolution": (12.5, 7), "resolutionunit": "centimeter", "extratags": [(315, "s", 0, "A. N.", True)]}
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    stored = read_signal(tmp_path / "a.tif")
    assert (stored.pages, stored.channels) == read
    with tifffile.TiffFile(tmp_path / "a.tif") as old, tifffile.TiffFile(copied(tmp_path / "a.tif", "b.tif")) as new:
        assert_array_equal(new.asarray(), values, strict=True)
        assert (new.series[0].axes, new.imagej_metadata) == (old.series[0].axes, old.imagej_metadata)
        for name in "photometric", "compression", "resolution", "resolutionunit":
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)
        # tifffile's note of the shape says nothing that the pages do not.
        assert new.pages[0].description in (old.pages[0].description, *[""] * old.is_shaped)
        assert new.pages[0].tags["Artist"].value == "A. N."


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["1", "P", "white is zero"])
def test_an_image_is_read_and_written_as_it_is_shown(tmp_path, mode, suffix, rng):
    source = tmp_path / ("a.tif" if mode == "white is zero" else f"a{suffix}")
    if mode == "white is zero":
        tifffile.imwrite(source, rng.integers(0, 255, (4, 6), np.uint8), photometric="miniswhite")
    else:
        Image.fromarray(rng.integers(0, 255, (4, 6, 3), np.uint8)).convert(mode).save(source)
    with Image.open(source) as old, Image.open(copied(source, f"b{suffix}")) as new:
        assert_array_equal(read_signal(source).values, old.convert("RGB" if mode == "P" else "L"))
        assert_array_equal(new.convert("RGB"), old.convert("RGB"))


@pytest.mark.filterwarnings("ignore:.*written without the input's EXIF")
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_holds_from_format_to_format(tmp_path, orientation):
    image, exif = Image.fromarray(np.arange(96, dtype=np.uint8).reshape(8, 12) * 2), Image.Exif()
    exif[274] = orientation
    image.save(path := tmp_path / "a.png", exif=exif)
    with Image.open(path) as old:
        shown = np.asarray(ImageOps.exif_transpose(old))
    assert_array_equal(read_signal(path).values, shown)
    for name in "b.tif", "c.jpg", "d.png", "e.pgm":
        with Image.open(path := copied(path, name)) as new:
            assert new.getexif().get(274, 1) == (1 if name == "e.pgm" else orientation)
            assert_allclose(np.asarray(ImageOps.exif_transpose(new), float), shown, atol=3)


def test_profiles_resolution_and_text_are_kept_or_named(tmp_path):
    text, image = PngImagePlugin.PngInfo(), Image.new("RGB", (8, 8), (9, 99, 199))
    text.add_text("Title", "Grüße")
    image.save(tmp_path / "a.png", pnginfo=text, dpi=(300, 150), icc_profile=b"profile")
    image.save(tmp_path / "a.jpg", comment="Grüße", dpi=(300, 150), icc_profile=b"profile")
    with pytest.warns(UserWarning, match="without the input's PNG text"):
        crossed = copied(copied(tmp_path / "a.png", "c.tif"), "c.jpg")
    for path, words in (
        (copied(tmp_path / "a.png", "b.png"), {"Title": "Grüße"}),
        (copied(tmp_path / "a.jpg", "b.jpg"), {"comment": "Grüße".encode()}),
        (crossed, {}),
    ):
        with Image.open(path) as new:
            assert new.info["dpi"] == pytest.approx((300, 150), abs=0.02)
            assert (words | {"icc_profile": b"profile"}).items() <= new.info.items()


def test_a_10_bit_pgm_keeps_its_units(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P2\n# by a camera\n2 1\n1023\n7 1000\n")
    stored = read_signal(tmp_path / "a.pgm")
    write_signal(tmp_path / "b.pgm", stored.values + 50.0, like=stored)
    assert (tmp_path / "b.pgm").read_bytes() == b"P5\n# by a camera\n2 1\n1023\n" + struct.pack(">HH", 57, 1023)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".pgm", ".npy", ".csv"])
def test_the_limit_on_size_can_be_set(tmp_path, suffix, monkeypatch):
    write_signal(path := tmp_path / f"a{suffix}", np.ones(900 if suffix == ".csv" else (30, 30), np.uint8))
    monkeypatch.setenv("GSMTREE_MAX_SAMPLES", "899")
    with pytest.raises(FileError, match="over the limit of 899; set GSMTREE_MAX_SAMPLES"):
        read_signal(path)
    monkeypatch.setenv("GSMTREE_MAX_SAMPLES", "900")
    assert read_signal(path).values.size == 900


def test_a_header_that_declares_too_much_is_refused_though_no_pixels_follow(tmp_path):
    png, npy = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 0, 0, 0, 0), io.BytesIO()
    np.lib.format.write_array_header_1_0(npy, {"descr": "f8", "fortran_order": False, "shape": (10**5, 10**5)})
    png = b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + png + zlib.crc32(png).to_bytes(4)
    for content in png, npy.getvalue(), b"P5 100000 100000 255\n":
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(FileError, match="declares 100000x100000"):
            read_signal(tmp_path / "a")


@settings(max_examples=200)
@given(
    st.sampled_from([".png", ".jpg", ".tif", ".pgm", ".npy"]), st.floats(0, 1, exclude_max=True), st.integers(1, 255)
)
def test_a_damaged_file_is_read_or_refused_by_name_in_silence(tmp_path, capfd, suffix, place, flip):
    write_signal(path := tmp_path / f"a{suffix}", np.arange(36, dtype=np.uint8).reshape(6, 6))
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= flip
    path.write_bytes(content)
    try:
        outcome = f"{path} holds {read_signal(path).values.shape}"
    except FileError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))
    assert not capfd.readouterr().err


def test_results_are_rounded_and_clipped_never_wrapped(tmp_path):
    write_signal(tmp_path / "a.png", np.array([[-3.2, 7.6, 260.7]]), like=Stored(np.zeros((1, 3), np.uint8)))
    assert_array_equal(Image.open(tmp_path / "a.png"), [[0, 8, 255]])
    for dtype in "i1", "i4", "u8":
        write_signal(tmp_path / "a.tif", np.array([[-1e30, 7.6, 1e30]]), like=Stored(np.zeros((1, 3), dtype)))
        assert_allclose(tifffile.imread(tmp_path / "a.tif"), [[np.iinfo(dtype).min, 8, np.iinfo(dtype).max]])


def test_a_grey_palette_is_read_as_it_is_shown(tmp_path):
    image = Image.frombytes("P", (2, 1), bytes([0, 1]))
    image.putpalette([200, 200, 200, 10, 10, 10])
    image.save(tmp_path / "a.png")
    assert_array_equal(read_signal(tmp_path / "a.png").values, [[200, 10]])


@pytest.mark.parametrize("values", [np.linspace(0, 1, 12), np.linspace(-500, 500, 12), np.linspace(0, 1e6, 12)])
def test_values_that_an_image_would_lose_are_refused(tmp_path, values):
    with pytest.raises(FileError, match=r"write a \.tif or \.npy file"):
        write_signal(tmp_path / "a.png", values.reshape(3, 4))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".pgm", ".tif", ".npy"])
def test_a_file_cut_anywhere_is_refused_by_name_or_read_whole(tmp_path, suffix, rng):
    path, values = tmp_path / f"a{suffix}", rng.integers(0, 255, (6, 6), np.uint8)
    values = np.stack([values] * 3) if suffix == ".tif" else values
    write_signal(path, values, Stored(values, pages=values.shape[:-2]))
    content, messages, values = path.read_bytes(), [], read_signal(path).values
    for length in range(len(content)):
        path.write_bytes(content[:length])
        try:
            assert_array_equal(read_signal(path).values, values)
        except FileError as error:
            messages.append(str(error))
    assert len(messages) > len(content) - 3  # a JPEG's last two bytes hold no pixels
    assert all(message.startswith(str(path)) for message in messages)


def test_what_cannot_be_a_signal_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    Image.new("L", (3, 2)).save(tmp_path / "a.png", save_all=True, append_images=[Image.new("L", (3, 2), 9)])
    tifffile.imwrite(tmp_path / "a.tif", np.ones((3, 2), np.complex64))
    (tmp_path / "a.jpg").write_text("<html>Not found</html>")
    causes = {"a.npy": "real numbers", "a.png": "animated", "a.tif": "real numbers", "a.jpg": "not a PNG, JPEG"}
    for name, cause in causes.items():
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
