import datetime
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gsmtree.files import FileError, Stored, read_signal, write_signal

SIGNATURE = b"\x89PNG\r\n\x1a\n"
PIXELS = np.array([[0, 7, 200], [7, 90, 255]], np.uint8)
ROWS = b"".join(b"\0" + row.tobytes() for row in PIXELS)


def chunk(kind, data=b""):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png(path, before=b"", after=b"", rows=ROWS, size=(3, 2), depth=8, colour=0, interlace=0, trailer=b""):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", *size, depth, colour, 0, 0, interlace))
    pixels = chunk(b"IDAT", zlib.compress(rows, 1))
    path.write_bytes(SIGNATURE + header + before + pixels + after + chunk(b"IEND") + trailer)
    return path


def chunks_of(path):
    content = path.read_bytes()[8:]
    found = []
    while content:
        (length,) = struct.unpack_from(">I", content)
        found.append((content[4:8], content[8 : 8 + length]))
        content = content[12 + length :]
    return found


def copied(source):
    stored = read_signal(source)
    write_signal(source.with_name("b.png"), stored.values.astype(float), like=stored)
    return source.with_name("b.png")


@pytest.mark.parametrize("kind", [b"caBX", b"dSIG", b"prVW", b"xyZW"])
@pytest.mark.parametrize("place", ["before", "after"])
def test_a_chunk_that_is_unsafe_to_copy_is_left_out_and_named(tmp_path, kind, place):
    with pytest.warns(UserWarning, match=f"b.png was written without the input's {kind.decode()} chunk"):
        result = copied(png(tmp_path / "a.png", **{place: chunk(kind, b"of the old pixels")}))
    assert [kind for kind, _ in chunks_of(result)] == [b"IHDR", b"IDAT", b"IEND"]


def test_a_screenshot_loses_its_decoding_hint_with_no_warning(tmp_path):
    result = copied(png(tmp_path / "a.png", chunk(b"iDOT", bytes(28))))
    assert b"iDOT" not in dict(chunks_of(result))


def test_colour_chunks_and_safe_chunks_keep_their_side_of_the_pixels(tmp_path):
    kinds = [b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"sCAL", b"sBIT", b"bKGD", b"abCd"]
    before = [(kind, kind[::-1]) for kind in kinds] + [(b"pHYs", struct.pack(">IIB", 2, 1, 0))]
    after = [(b"tEXt", b"Title\0late"), (b"efGh", b"late")]
    source = png(tmp_path / "a.png", *(b"".join(chunk(*each) for each in side) for side in (before, after)))
    found = chunks_of(copied(source))
    assert found[1 : 1 + len(before)] == before
    assert found[-4][0] == b"IDAT"
    assert found[-3:-1] == after


def test_a_background_for_another_encoding_is_left_out_and_named(tmp_path):
    source = png(tmp_path / "a.png", chunk(b"PLTE", bytes(range(256)) * 3) + chunk(b"bKGD", b"\1"), colour=3)
    with pytest.warns(UserWarning, match="without the input's bKGD"):
        assert b"bKGD" not in dict(chunks_of(copied(source)))


def test_the_time_of_the_last_change_is_that_of_the_writing(tmp_path):
    start = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
    result = copied(png(tmp_path / "a.png", chunk(b"tIME", struct.pack(">H5B", 1999, 1, 2, 3, 4, 5))))
    written = datetime.datetime(*struct.unpack(">H5B", dict(chunks_of(result))[b"tIME"]), tzinfo=datetime.UTC)
    assert abs(written - start) < datetime.timedelta(minutes=10)


def test_an_unknown_critical_chunk_is_refused(tmp_path):
    with pytest.raises(FileError, match="unknown type ABCd"):
        read_signal(png(tmp_path / "a.png", chunk(b"ABCd")))


def test_a_wrong_checksum_on_text_is_refused(tmp_path):
    with pytest.raises(FileError, match="checksum"):
        read_signal(png(tmp_path / "a.png", chunk(b"tEXt", b"Title\0one").replace(b"one", b"two")))


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_transparent_colour_stays_transparent(tmp_path, depth, channels):
    samples = np.repeat(PIXELS[..., None], channels, axis=2).astype(f">u{depth // 8}")
    rows = b"".join(b"\0" + row.tobytes() for row in samples)
    key = chunk(b"tRNS", b"\0\7" * channels)
    result = imagecodecs.imread(copied(png(tmp_path / "a.png", key, rows=rows, depth=depth, colour=channels - 1)))
    assert_array_equal(result[..., :-1], samples)
    assert_array_equal(result[..., -1], np.where(PIXELS == 7, 0, 2**depth - 1))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"trailer": b"PK an archive"}, "data after the image"),
        ({"before": chunk(b"iCCP", b"p\0\0" + zlib.compress(bytes(range(256)))[:-40])}, "damaged colour profile"),
        ({"before": chunk(b"PLTE", bytes(3)), "colour": 2, "size": (1, 2)}, "suggested palette"),
    ],
)
def test_what_is_not_kept_is_named(tmp_path, options, name):
    with pytest.warns(UserWarning, match=f"without the input's {name}"):
        copied(png(tmp_path / "a.png", **options))


def test_a_profile_over_the_limit_is_refused_and_not_cut(tmp_path):
    profile = chunk(b"iCCP", b"p\0\0" + zlib.compress(bytes(65 << 20), 1))
    with pytest.raises(FileError, match=r"colour profile .* limit of 64 MiB"):
        read_signal(png(tmp_path / "a.png", profile))


def test_compressed_text_is_copied_without_being_unpacked(tmp_path):
    text = b"Comment\0\0not even zlib"
    assert dict(chunks_of(copied(png(tmp_path / "a.png", chunk(b"zTXt", text)))))[b"zTXt"] == text


def test_too_little_image_data_is_refused_before_memory_is_taken(tmp_path):
    path = png(tmp_path / "a.png", size=(20000, 20000))
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match="data end before its 20000x20000 pixels"):
            read_signal(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (11, 3), (9, 17)])
def test_an_interlaced_image_needs_its_last_byte_and_no_more(tmp_path, shape, rng):
    bits = rng.integers(0, 2, shape, np.uint8)
    passes = [bits[::8, ::8], bits[::8, 4::8], bits[4::8, ::4], bits[::4, 2::4], bits[2::4, ::2]]
    passes += [bits[::2, 1::2], bits[1::2]]
    rows = b"".join(b"\0" + np.packbits(row).tobytes() for part in passes if part.size for row in part)
    options = {"size": shape[::-1], "depth": 1, "interlace": 1}
    assert_array_equal(read_signal(png(tmp_path / "a.png", rows=rows, **options)).values, 255 * bits)
    with pytest.raises(FileError, match="data end before"):
        read_signal(png(tmp_path / "a.png", rows=rows[:-1], **options))


def test_chunks_are_limited_in_number(tmp_path):
    with pytest.raises(FileError, match="more chunks than the limit of 1,000,000"):
        read_signal(png(tmp_path / "a.png", chunk(b"abCd") * 1_000_000))


@pytest.mark.parametrize("shape", [(1, 1_000_001), (1_000_001, 1)])
def test_a_side_over_the_limit_is_refused_for_that_reason(tmp_path, shape):
    message = f"{shape[0]}x{shape[1]} pixels is over the limit of 1,000,000 a side"
    with pytest.raises(FileError, match=message):
        read_signal(png(tmp_path / "a.png", rows=bytes(shape[0] * (1 + shape[1])), size=shape[::-1]))
    with pytest.raises(FileError, match=message):
        write_signal(tmp_path / "b.png", np.zeros(shape, np.uint8))


def test_a_side_at_the_limit_is_written_and_read(tmp_path):
    write_signal(tmp_path / "a.png", np.full((1, 1_000_000), 9, np.uint8))
    assert read_signal(tmp_path / "a.png").values.sum() == 9_000_000


@pytest.mark.parametrize("dpi", [(254000, 127000), (72.5, 300), (0.0254, 0.254)])
def test_a_resolution_is_kept(tmp_path, dpi):
    write_signal(tmp_path / "a.png", PIXELS, Stored(PIXELS, tags={"resolution": dpi}))
    with Image.open(tmp_path / "a.png") as image:
        assert image.info["dpi"] == pytest.approx(dpi, rel=2e-4)
    assert read_signal(tmp_path / "a.png").tags["resolution"] == pytest.approx(dpi, rel=2e-4)


@pytest.mark.parametrize(("dpi", "held"), [(1e9, None), (0.001, None), (0.04, (0.0508, 0.0508))])
def test_a_resolution_that_a_png_cannot_hold_is_named(tmp_path, dpi, held):
    with pytest.warns(UserWarning, match="without the input's resolution"):
        write_signal(tmp_path / "a.png", PIXELS, Stored(PIXELS, tags={"resolution": (dpi, dpi)}))
    with Image.open(tmp_path / "a.png") as image:
        assert image.info.get("dpi") == pytest.approx(held)


def test_a_grey_palette_stays_colour_under_a_colour_profile(tmp_path):
    palette = chunk(b"PLTE", np.arange(256, dtype=np.uint8).repeat(3).tobytes())
    profile = chunk(b"iCCP", b"p\0\0" + zlib.compress(b"for RGB"))
    assert read_signal(png(tmp_path / "a.png", palette, colour=3)).channels == 1
    assert read_signal(png(tmp_path / "a.png", profile + palette, colour=3)).channels == 3


def test_a_background_for_another_depth_is_left_out_and_named(tmp_path):
    with pytest.warns(UserWarning, match="without the input's bKGD"):
        copied(png(tmp_path / "a.png", chunk(b"bKGD", b"\0\1"), rows=b"\0\xa0" * 2, depth=1))


def test_alpha_is_turned_with_the_pixels(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.dstack([PIXELS, 255 - PIXELS])).save(tmp_path / "a.png", exif=exif)
    assert_array_equal(read_signal(tmp_path / "a.png").alpha, np.rot90(255 - PIXELS, -1))
    assert_array_equal(imagecodecs.imread(copied(tmp_path / "a.png"))[..., 1], 255 - PIXELS)
