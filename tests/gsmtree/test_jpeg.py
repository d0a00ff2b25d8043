import io
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from gsmtree.files import FileError, Stored, read_signal, write_signal

END = b"\xff\xd9"
GREY = np.full((8, 16), 99, np.uint8)
XMP = b"http://ns.adobe.com/xap/1.0/\0"
CODINGS = [{}, {"progressive": True}, {"optimize": True}, {"restart_marker_blocks": 2}]


def encoded(pixels=GREY, mode=None, **options):
    stream = io.BytesIO()
    Image.fromarray(pixels).convert(mode).save(stream, "JPEG", **options)
    return stream.getvalue()


def segment(code, data):
    return struct.pack(">BBH", 0xFF, code, len(data) + 2) + data


def saved(folder, content):
    (folder / "a.jpg").write_bytes(content)
    return folder / "a.jpg"


def copied(source):
    stored = read_signal(source)
    write_signal(source.with_name("b.jpg"), stored.values.astype(float), like=stored)
    return source.with_name("b.jpg")


def claiming(content, height, width):
    start = max(content.find(b"\xff\xc0"), content.find(b"\xff\xc2")) + 5
    return content[:start] + struct.pack(">HH", height, width) + content[start + 4 :]


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("size", [(20000, 20000), (48, 40), (24, 64)])
def test_a_jpeg_that_claims_more_than_it_holds_is_refused(tmp_path, coding, size, rng):
    content = claiming(encoded(rng.integers(0, 255, (24, 40), np.uint8), **coding), *size)
    with pytest.raises(FileError, match=f"data end before its {size[0]}x{size[1]} pixels"):
        read_signal(saved(tmp_path, content))


@pytest.mark.parametrize("coding", CODINGS)
def test_a_claim_far_beyond_the_data_is_refused_with_no_decoding(tmp_path, coding, monkeypatch):
    path = saved(tmp_path, claiming(encoded(**coding), 20000, 20000))
    monkeypatch.delattr(Image.core, "jpeg_decoder")
    with pytest.raises(FileError, match="data end before"):
        read_signal(path)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("ending", [b"", END])
def test_a_jpeg_cut_anywhere_in_its_scans_is_refused(tmp_path, coding, ending, rng):
    content = encoded(rng.integers(0, 255, (9, 17, 3), np.uint8), **coding)
    for length in range(content.index(b"\xff\xda"), len(content) - 3):
        with pytest.raises(FileError, match="cut short"):
            read_signal(saved(tmp_path, content[:length] + ending))


@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 70), st.integers(1, 70)),
    mode=st.sampled_from(["L", "RGB", "CMYK"]),
    coding=st.sampled_from(CODINGS),
    subsampling=st.integers(0, 2),
    quality=st.sampled_from([1, 50, 90]),
    contrast=st.sampled_from([1, 256]),
)
def test_a_whole_jpeg_reads_as_pillow_reads_it(tmp_path, shape, mode, coding, subsampling, quality, contrast):
    pixels = np.random.default_rng(0).integers(0, contrast, (*shape, 3), np.uint8)
    path = saved(tmp_path, encoded(pixels, mode, subsampling=subsampling, quality=quality, **coding))
    with Image.open(path) as image:
        assert_array_equal(read_signal(path).values, image)


@pytest.mark.parametrize("coding", [{"progressive": True}, {"optimize": True}])
def test_a_flat_image_at_two_bits_a_block_opens(tmp_path, coding):
    content = encoded(np.full((2000, 1500), 128, np.uint8), **coding)
    assert len(content) < 12500
    assert_array_equal(read_signal(saved(tmp_path, content)).values, np.full((2000, 1500), 128))


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_copy_shows_the_same_picture(tmp_path, mode):
    rows, columns = np.indices((16, 24), np.uint8)
    source = saved(tmp_path, encoded(np.dstack([9 * rows, 7 * columns, 200 - 5 * rows]), mode, dpi=(300, 150)))
    with Image.open(source) as old, Image.open(copied(source)) as new:
        assert (new.mode, new.info["dpi"]) == (mode, (300, 150))
        assert_allclose(np.asarray(new, float), np.asarray(old, float), atol=5)


def test_segments_and_scans_are_limited_in_number(tmp_path):
    content = encoded(progressive=True)
    with pytest.raises(FileError, match="more segments than the limit of 100,000"):
        read_signal(saved(tmp_path, content[:2] + segment(0xFE, b"") * 100_000 + content[2:]))
    last_scan = content[content.rindex(b"\xff\xda") : -2]
    with pytest.raises(FileError, match="306 scans, over the limit of 256"):
        read_signal(saved(tmp_path, content[:-2] + last_scan * 300 + END))


@pytest.mark.parametrize("shape", [(1, 65501), (65537, 1)])
def test_a_result_too_large_for_a_jpeg_is_refused_for_that_reason(tmp_path, shape):
    with pytest.raises(FileError, match="over the limit of 65,500 a side"):
        write_signal(tmp_path / "a.jpg", np.zeros(shape, np.uint8))
    assert not list(tmp_path.iterdir())


def resolution_shown(path):
    """JFIF's density if it has a unit, and otherwise EXIF's."""
    with Image.open(path) as image:
        if image.info["jfif_unit"]:
            return tuple(n * {1: 1, 2: 2.54}[image.info["jfif_unit"]] for n in image.info["jfif_density"])
        exif = image.getexif()
        return (float(exif[282]), float(exif[283])) if exif.get(296) == 2 else None


@pytest.mark.parametrize("dpi", [(254000, 127000), (127000, 254), (72.5, 300), (0.01, 0.25), (65535, 1)])
def test_a_resolution_is_kept(tmp_path, dpi):
    write_signal(tmp_path / "a.jpg", GREY, Stored(GREY, tags={"resolution": dpi}))
    assert resolution_shown(tmp_path / "a.jpg") == pytest.approx(dpi)
    assert resolution_shown(copied(tmp_path / "a.jpg")) == pytest.approx(dpi)


@pytest.mark.parametrize("endian", ["<", ">"])
def test_exif_is_read_in_either_byte_order(tmp_path, endian):
    exif = Image.Exif()
    exif.endian = endian
    exif.update({274: 6, 282: 100.5, 283: 50.0, 296: 3})
    stored = read_signal(saved(tmp_path, encoded(exif=exif)))
    assert stored.values.shape == (16, 8)
    assert stored.tags["resolution"] == pytest.approx((255.27, 127))


@pytest.mark.parametrize("tags", [{"resolution": (1e12, 1e12)}, {"resolution": (254000, 254000), "EXIF": b"its own"}])
def test_a_resolution_that_a_jpeg_cannot_hold_is_named(tmp_path, tags):
    with pytest.warns(UserWarning, match="without the input's resolution"):
        write_signal(tmp_path / "a.jpg", GREY, Stored(GREY, tags=tags))
    with Image.open(tmp_path / "a.jpg") as image:
        assert image.info["jfif_unit"] == 0


def test_the_shape_of_a_pixel_is_kept(tmp_path):
    content = encoded().replace(b"\0\0\1\0\1\0\0", b"\0\0\4\0\3\0\0", 1)
    with Image.open(copied(saved(tmp_path, content))) as image:
        assert (image.info["jfif_unit"], image.info["jfif_density"]) == (0, (4, 3))


def test_an_oversize_exif_block_is_named_and_its_orientation_kept(tmp_path):
    exif = Image.Exif()
    exif.update({274: 6, 270: "x" * 70000})
    Image.fromarray(GREY).save(tmp_path / "a.png", exif=exif)
    with pytest.warns(UserWarning, match="without the input's EXIF.* limit of 65,527"):
        result = copied(tmp_path / "a.png")
    with Image.open(result) as image:
        assert (image.size, dict(image.getexif())) == ((16, 8), {274: 6})


def test_a_profile_is_kept_over_several_segments_or_named(tmp_path, rng):
    profile = rng.bytes(150_000)
    content = encoded(icc_profile=profile)
    with Image.open(copied(saved(tmp_path, content))) as image:
        assert image.info["icc_profile"] == profile
    with pytest.warns(UserWarning, match="without the input's damaged colour profile"):
        copied(saved(tmp_path, content.replace(b"ICC_PROFILE\0\2", b"ICC_PROFILE\0\3")))
    with pytest.warns(UserWarning, match="without the input's colour profile"):
        write_signal(tmp_path / "c.jpg", GREY, Stored(GREY, tags={"colour profile": bytes(17_000_000)}))


C2PA = segment(0xEB, b"JP\0\1\0\0\0\1\0\0\0\x40jumb\0\0\0\x1ejumdc2pa") + segment(0xEB, b"JP\0\1\0\0\0\2 stale")


@pytest.mark.parametrize(
    ("extra", "trailer", "name"),
    [
        (C2PA, b"", "C2PA signature"),
        (segment(0xE2, b"urn:iso:std:iso:ts:21496:-1\0 stale"), b"", "gain map"),
        (segment(0xE2, b"MPF\0 stale"), encoded(), "further pictures"),
        (segment(0xE1, XMP + b'hdrgm:Version="1.0" stale'), encoded(), "XMP"),
        (segment(0xE1, XMP + b'GCamera:MicroVideoOffset="8" stale'), b"ftypmp42", "XMP"),
        (b"", b"stale", "data after the image"),
    ],
    ids=range(6),
)
def test_what_is_untrue_of_the_new_file_is_left_out_and_named(tmp_path, extra, trailer, name):
    with pytest.warns(UserWarning, match=f"b.jpg was written without the input's .*{name}"):
        result = copied(saved(tmp_path, encoded(extra=extra) + trailer))
    assert b"stale" not in result.read_bytes()


def test_other_segments_are_kept_wherever_they_stand(tmp_path):
    early = [segment(0xFE, b"Adobe made this"), segment(0xE1, XMP + b"rating"), segment(0xEB, b"JP\0\2 a panorama")]
    late = segment(0xFE, b"after the scan")
    content = encoded(extra=b"".join(early))[:-2] + late + END + bytes(9)
    result = copied(saved(tmp_path, content)).read_bytes()
    assert all(each in result for each in [*early, late])


def test_a_trailer_that_counts_from_the_end_is_kept(tmp_path):
    trailer = b"Image_UTC_Data SEFH\x0c\0\0\0SEFT"
    assert copied(saved(tmp_path, encoded() + trailer)).read_bytes().endswith(END + trailer)


def test_the_pieces_of_a_profile_go_by_their_numbers(tmp_path):
    pieces = segment(0xE2, b"ICC_PROFILE\0\2\2 second") + segment(0xE2, b"ICC_PROFILE\0\1\2first")
    assert read_signal(saved(tmp_path, encoded(extra=pieces))).tags["colour profile"] == b"first second"


def test_the_colour_space_that_adobes_segment_names_is_heeded(tmp_path):
    pixels = np.full((8, 8, 3), (200, 30, 90), np.uint8)
    content = encoded(pixels, keep_rgb=True)
    # With components numbered and not named R, G and B, only that segment says that they are not YCbCr.
    content = content.replace(b"R\x11\0G\x11\0B\x11\0", b"\1\x11\0\2\x11\0\3\x11\0").replace(
        b"R\0G\0B\0", b"\1\0\2\0\3\0"
    )
    assert_allclose(read_signal(saved(tmp_path, content)).values.astype(float), pixels, atol=2)
