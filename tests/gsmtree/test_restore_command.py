"""`gsmtree restore`, and the files that it reads and writes. Results are read back with Pillow and tifffile."""

import json
import struct
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin
from PIL.TiffImagePlugin import IFDRational

import gsmtree as gt
from gsmtree.cli import main
from gsmtree.files import (
    FileError,
    Output,
    for_error_bars,
    for_upsampling,
    read_kernel,
    read_signal,
    write_together,
)

GREY = np.arange(48, dtype=np.uint8).reshape(6, 8) * 5
KERNEL = np.array([[0, 1, 0], [1, 4, 3], [0, 2, 5]], np.uint8)  # lopsided, so that a flip shows
PNG_HEADER_END = 33
CAMERA_DIRECTORY = 34665
SCALE, TIE_POINTS, TRANSFORMATION, GEO_KEYS, NO_DATA, POLYNOMIALS = 33550, 33922, 34264, 34735, 42113, 50844
XMP = b'<x tiff:XResolution="%d/1" dc:title="8 cats"><exif:PixelXDimension>%d</exif:PixelXDimension></x>'


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def upsample(source, target, factor=3, std=None):
    """Write a file with its samples repeated, as the command writes a result. Returns the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        like = for_upsampling(read_signal(source), factor)
        values = [part.values for part in like.series()]
        outputs = [Output(target, values, like)]
        if std:
            outputs.append(Output(std, [np.ones(part.shape, np.float32) for part in values], for_error_bars(like)))
        write_together(outputs)
    return "\n".join(str(warning.message) for warning in caught)


def repeated(picture, factor=3):
    return picture.repeat(factor, 0).repeat(factor, 1)


def doubles(code, values):
    return code, "d", len(values), tuple(values), True


def raster_type(is_point):
    return GEO_KEYS, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2 if is_point else 1), True


def first_tags(path):
    with tifffile.TiffFile(path) as file:
        return {tag.code: tag.value for tag in file.pages.first.tags}


# Pixel sizes and what else a picture carries


@pytest.mark.parametrize("source", ["in.jpg", "in.png"])
@pytest.mark.parametrize("target", ["out.jpg", "out.png"])
def test_resolution_and_exif_follow(source, target):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 6, 282: 100.0, 283: 50.0, 296: 2})
    camera = {40962: 8, 40963: 30000, 41486: IFDRational(4_000_000_000, 1_000_000), 37396: (4, 3), 37500: b"notes"}
    exif[CAMERA_DIRECTORY] = camera
    Image.fromarray(GREY).save(source, dpi=(100, 50), exif=exif, icc_profile=b"profile")
    assert not upsample(source, target)

    with Image.open(target) as result:
        assert result.size == (24, 18)
        assert_allclose(result.info["dpi"], (300, 150), rtol=1e-3)
        assert result.info["icc_profile"] == b"profile"
        exif = result.getexif()
        assert [exif[code] for code in (271, 274, 282, 283)] == ["Maker", 6, 300, 150]
        expected = {40962: 24, 40963: 90000, 41486: 12000, 37396: (12, 9), 37500: b"notes"}
        assert exif.get_ifd(CAMERA_DIRECTORY) == expected


def test_exif_that_cannot_follow_is_dropped_but_the_orientation_stays():
    exif = Image.Exif()
    exif.update({274: 6, CAMERA_DIRECTORY: {37396: (40000, 3)}})
    Image.fromarray(GREY).save("in.png", exif=exif)
    assert "without the input's EXIF" in upsample("in.png", "out.png")
    with Image.open("out.png") as result:
        assert dict(result.getexif()) == {274: 6}
        assert_array_equal(result, repeated(GREY))


def test_a_pngs_alpha_scale_and_xmp_follow():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", XMP % (72, 8))
    info.add_text("Title", "8 by 6")
    info.add_text("exif:PixelXDimension", "8")
    pixels = np.dstack([GREY, GREY[::-1]])
    Image.fromarray(pixels).save("in.png", pnginfo=info)
    content = Path("in.png").read_bytes()
    with Path("in.png").open("wb") as stream:  # Pillow does not save these two chunks
        stream.write(content[:PNG_HEADER_END])
        PngImagePlugin.putchunk(stream, b"sCAL", b"\x010.75\x001.5")
        PngImagePlugin.putchunk(stream, b"oFFs", struct.pack(">iiB", 5, -2, 0))
        stream.write(content[PNG_HEADER_END:])
    assert "exif:PixelXDimension" in upsample("in.png", "out.png")

    content = Path("out.png").read_bytes()
    assert b"sCAL\x010.25\x000.5" in content
    assert b"oFFs" + struct.pack(">iiB", 15, -6, 0) in content
    with Image.open("out.png") as result:
        assert_array_equal(result, repeated(pixels))
        assert result.text == {"XML:com.adobe.xmp": (XMP % (216, 24)).decode(), "Title": "8 by 6"}


def test_a_jpegs_xmp_and_photoshop_resolution_follow():
    def segment(marker, data):
        return b"\xff" + marker + struct.pack(">H", len(data) + 2) + data

    def resource(code, data):
        return b"8BIM" + struct.pack(">HHI", code, 0, len(data)) + data + b"\0" * (len(data) % 2)

    resolution = resource(0x03ED, struct.pack(">IHHIHH", 72 << 16, 1, 1, 72 << 16, 1, 1))
    resources = b"Photoshop 3.0\0" + resource(0x0404, b"credits") + resolution + resource(0x041A, b"slices")
    xmp = b"http://ns.adobe.com/xap/1.0/\0" + XMP % (72, 8)
    Image.fromarray(GREY).save("plain.jpg")
    plain = Path("plain.jpg").read_bytes()
    Path("in.jpg").write_bytes(plain[:2] + segment(b"\xe1", xmp) + segment(b"\xed", resources) + plain[2:])
    assert "Photoshop slices" in upsample("in.jpg", "out.jpg")

    with Image.open("out.jpg") as result:
        assert set(result.info["photoshop"]) == {0x0404, 0x03ED}
        assert result.info["photoshop"][0x0404] == b"credits"
        assert result.info["photoshop"][0x03ED]["XResolution"] == 216
    assert XMP % (216, 24) in Path("out.jpg").read_bytes()


def test_a_tiffs_series_resolutions_and_shaped_description_follow():
    stack = np.stack([GREY, GREY + 1]).astype(np.uint16)
    colour = np.stack([GREY[:4]] * 3)
    with tifffile.TiffWriter("in.tif", byteorder=">") as writer:
        metadata = {"axes": "TYX", "PhysicalSizeX": 1.5, "pixel_size_um": 1.5, "dye": "DAPI"}
        vendors = [(34682, "s", 0, "[Scan]\nPixelWidth=1e-9", True), (315, "s", 0, "Ann", True)]
        writer.write(stack, resolution=(10, 20), resolutionunit="CENTIMETER", metadata=metadata, extratags=vendors)
        writer.write(colour, photometric="rgb", planarconfig="separate")
    said = upsample("in.tif", "out.tif", std="std.tif")
    assert "FEI metadata" in said
    assert "'pixel_size_um'" in said

    for name in "out.tif", "std.tif":
        with tifffile.TiffFile(name) as file:
            assert [series.shape for series in file.series] == [(2, 18, 24), (3, 12, 24)]
            assert [page.resolution for page in file.pages] == [(30, 60), (30, 60), (1, 1)]
            assert file.shaped_metadata[0] == {"shape": [2, 18, 24], "axes": "TYX", "PhysicalSizeX": 0.5, "dye": "DAPI"}
            assert 34682 not in file.pages.first.tags
    assert first_tags("out.tif")[315] == "Ann"
    assert_array_equal(tifffile.imread("out.tif"), stack.repeat(3, 1).repeat(3, 2))


@pytest.mark.parametrize("dots", [1, 4])
def test_imagejs_calibration_follows(dots):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2.0, "xorigin": 1.5, "Info": "notes", "Overlays": [b"Iout"]}
    stack = np.broadcast_to(GREY, (3, 2, 6, 8))
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(dots, dots), metadata=metadata)
    assert "ImageJ selections and overlays" in upsample("in.tif", "out.tif", std="std.tif")
    for name in "out.tif", "std.tif":
        with tifffile.TiffFile(name) as file:
            assert (file.series[0].shape, file.series[0].axes) == ((3, 2, 18, 24), "ZCYX")
            assert file.pages.first.resolution == (3 * dots, 3 * dots)
            kept = [file.imagej_metadata.get(key) for key in ("unit", "spacing", "xorigin", "Info", "Overlays")]
            assert kept == ["um", 2.0, 4.5, "notes", None]


def test_omes_sizes_follow():
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.75, "PhysicalSizeY": 1.5, "PhysicalSizeZ": 2.0}
    tifffile.imwrite("in.ome.tif", np.stack([GREY, GREY]), metadata=metadata)
    xml = tifffile.tiffcomment("in.ome.tif").replace("</Image>", '<ROIRef ID="ROI:0"/></Image><ROI ID="ROI:0"/>')
    tifffile.tiffcomment("in.ome.tif", xml)
    assert "OME regions of interest" in upsample("in.ome.tif", "out.ome.tif", std="std.ome.tif")
    for name in "out.ome.tif", "std.ome.tif":
        with tifffile.TiffFile(name) as file:
            assert (file.series[0].kind, file.series[0].shape) == ("ome", (2, 18, 24))
            assert "ROI" not in file.ome_metadata
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"Size{axis}"] for axis in "XYZ"] == [24, 18, 2]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.5, 2.0]


def ground_corners(path):
    """Where a GeoTIFF's four outer corners lie, by the formulas of the GeoTIFF standard."""
    tags = first_tags(path)
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * [tags[256], tags[257]]
    raster = corners - (0.5 if tags[GEO_KEYS][-1] == 2 else 0)
    if TRANSFORMATION in tags:
        matrix = np.reshape(tags[TRANSFORMATION], (4, 4))
        return raster @ matrix[:2, :2].T + matrix[:2, 3]
    points = np.reshape(tags[TIE_POINTS], (-1, 6))
    if SCALE in tags:
        return points[0, 3:5] + (raster - points[0, :2]) * [tags[SCALE][0], -tags[SCALE][1]]
    affine = np.linalg.solve(np.c_[points[:, :2], np.ones(3)], points[:, 3:5])
    return np.c_[raster, np.ones(4)] @ affine


@pytest.mark.parametrize("is_point", [False, True])
@pytest.mark.parametrize(
    "tags",
    [
        [doubles(SCALE, [30, 20, 0]), doubles(TIE_POINTS, [0, 0, 0, 5e5, 4e6, 0])],
        [doubles(SCALE, [30, 20, 0]), doubles(TIE_POINTS, [2, 1, 0, 5e5, 4e6, 0])],
        [doubles(TIE_POINTS, [0, 0, 0, 10, 90, 0, 7, 1, 0, 80, 85, 0, 2, 5, 0, 25, 30, 0])],
        [doubles(TRANSFORMATION, [30, 4, 0, 5e5, 3, -20, 0, 4e6, 0, 0, 0, 0, 0, 0, 0, 1])],
    ],
)
def test_a_geotiff_covers_the_same_ground(tags, is_point):
    tifffile.imwrite("in.tif", GREY, byteorder=">" if is_point else "<", extratags=[*tags, raster_type(is_point)])
    assert not upsample("in.tif", "out.tif", std="std.tif")
    for name in "out.tif", "std.tif":
        assert tifffile.imread(name).shape == (18, 24)
        assert_allclose(ground_corners(name), ground_corners("in.tif"), rtol=0, atol=1e-6)


def test_rational_polynomials_and_masks_follow():
    mask = GREY > 20
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(GREY, extratags=[doubles(POLYNOMIALS, np.arange(92.0))], metadata=None)
        writer.write(mask, photometric="mask", subfiletype=4, metadata=None)
    upsample("in.tif", "out.tif")
    expected = np.arange(92.0)
    expected[[2, 3, 7, 8]] = 7, 10, 21, 24  # the centre of pixel 2 is that of the new pixel 7
    assert_array_equal(first_tags("out.tif")[POLYNOMIALS], expected)
    assert_array_equal(tifffile.imread("out.tif", key=1), repeated(mask))


def test_a_tiff_whose_pages_are_rows_is_refused():
    tifffile.imwrite("in.tif", np.zeros((6, 8, 2), np.uint8), photometric="minisblack", metadata={"axes": "YXC"})
    with pytest.raises(FileError, match="save it with Y and X last"):
        upsample("in.tif", "out.tif")


# Tables


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("time,v\n0,5\n0.1,3\n0.2,4", "time,v\n-0.025,5\n0.025,5\n0.075,3\n0.125,3\n0.175,4\n0.225,4", ""),
        (
            "t;v;site\r\n0;1,5;a\r\n1;0,5;=b\r\n",
            "t;v;site\r\n-0,25;1,5;a\r\n0,25;1,5;a\r\n0,75;0,5;=b\r\n1,25;0,5;=b\r\n",
            "column 3 is repeated",
        ),
        (
            "t v\n 0 5\n 1 3\n 2 4\n 9 1\n10 2\n",
            "t v\n -0.25 5\n 0.25 5\n 0.75 3\n 1.25 3\n 1.75 4\n 2.25 4\n 8.75 1\n 9.25 1\n9.75 2\n10.25 2\n",
            "uneven",
        ),
        ("date,v\n20260130,5\n20260131,3\n", "date,v\n20260130,5\n20260130,5\n20260131,3\n20260131,3\n", "column 1 is"),
        (
            'at,v\n"2026-02-01T00:00Z",5\n"2026-02-01T00:01Z",3\n',
            'at,v\n"2026-01-31T23:59:45Z",5\n"2026-02-01T00:00:15Z",5\n'
            '"2026-02-01T00:00:45Z",3\n"2026-02-01T00:01:15Z",3\n',
            "",
        ),
        (
            "at,v\n2026-02-01 10:00:01,5\n2026-02-01 10:00:02,3\n",
            "at,v\n2026-02-01 10:00:00.750,5\n2026-02-01 10:00:01.250,5\n"
            "2026-02-01 10:00:01.750,3\n2026-02-01 10:00:02.250,3\n",
            "",
        ),
        ("# at 50 Hz\n5\n3\n", "# at 50 Hz\n5\n5\n3\n3\n", "line 1 and any other header"),
        ("5.5,3.5,4.5\n", "5.5,5.5,3.5,3.5,4.5,4.5\n", ""),
        ("volts,5.5,3.5,4.5\n", "5.5,5.5,3.5,3.5,4.5,4.5\n", "text around the row"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_tables_times_are_spread_and_other_cells_repeated(text, expected, warning, encoding):
    Path("in.csv").write_bytes(text.encode(encoding))
    said = upsample("in.csv", "out.csv", factor=2)
    assert Path("out.csv").read_bytes() == expected.encode(encoding)
    assert warning in said if warning else not said


# Kernels


def test_a_kernel_is_the_same_in_every_format():
    Image.fromarray(KERNEL * 50).save("k.png")
    Image.fromarray(np.dstack([KERNEL * 50] * 3 + [np.full((3, 3), 255, np.uint8)])).save("rgba.png")
    tifffile.imwrite("k.tif", KERNEL * np.float32(1e-9))
    np.save("k.npy", KERNEL * 3e307)
    np.savetxt("k.csv", KERNEL, fmt="%d", delimiter=",")
    np.savetxt("k.txt", KERNEL / 7, header="a point spread function")
    for name in "k.png", "rgba.png", "k.tif", "k.npy", "k.csv", "k.txt":
        assert_allclose(read_kernel(name), KERNEL / 16, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\n5\n", [1, 2, 5]),
        ("1,2,5\n", [1, 2, 5]),
        ("time,weight\n0,1\n1,2\n2,5\n", [1, 2, 5]),
        ("1,7,1,1\n2,3,9,1\n3,5,1,1\n", [[1, 7, 1, 1], [2, 3, 9, 1], [3, 5, 1, 1]]),  # the first column is no index
        ("0,5;1,5;1\n2,5;1;0\n", [[0.5, 1.5, 1], [2.5, 1, 0]]),
    ],
)
def test_a_kernel_in_a_table(text, expected):
    Path("k.csv").write_text(text)
    assert_allclose(read_kernel("k.csv"), expected / np.sum(expected))


BAD_KERNELS = {
    "empty.npy": (lambda path: np.save(path, np.zeros((0, 3))), "empty"),
    "empty.csv": (Path.touch, "empty"),
    "nan.npy": (lambda path: np.save(path, [[1, np.nan]]), "finite"),
    "inf.npy": (lambda path: np.save(path, [[1, np.inf]]), "finite"),
    "gap.csv": (lambda path: path.write_text("1,2,3\n4,,6\n7,8,9\n"), "no gaps"),
    "blank.csv": (lambda path: path.write_text("1,2,3\n,,\n7,8,9\n"), "no gaps"),
    "ragged.csv": (lambda path: path.write_text("1,2,3\n4,5\n7,8,9\n"), "line 2 has 2 columns"),
    "named.csv": (lambda path: path.write_text("a,b\n1,5\n4,2\n2,3\n"), "no header"),
    "gap.tif": (lambda path: tifffile.imwrite(path, KERNEL, extratags=[(NO_DATA, "s", 0, "4", True)]), "no gaps"),
    "black.png": (lambda path: Image.new("L", (3, 3)).save(path), "sums to zero"),
    "edge.npy": (lambda path: np.save(path, np.float32([[0.1, 0.2, -0.3]])), "sums to zero"),
    "stack.tif": (lambda path: tifffile.imwrite(path, np.stack([KERNEL] * 2), photometric="minisblack"), "2 pages"),
    "red.png": (lambda path: Image.new("RGB", (3, 3), "red").save(path), "must be grey"),
    "clear.png": (lambda path: Image.fromarray(np.dstack([KERNEL, KERNEL])).save(path), "opaque"),
    "cube.npy": (lambda path: np.save(path, np.ones((3, 3, 3))), "1 or 2 axes"),
    "line.npy": (lambda path: np.save(path, np.ones(3)), "it is 2-D"),
    "absent.png": (lambda path: None, "No such file"),
}


def refusal(command, capsys):
    """The one line with which a command is refused. It must leave every file as it was."""
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("name", BAD_KERNELS)
def test_a_bad_kernel_is_refused_by_name(name, capsys):
    write, cause = BAD_KERNELS[name]
    write(Path(name))
    Image.fromarray(GREY).save("in.png")
    line = refusal(f"restore in.png -o out.png --blur {name}", capsys)
    assert name in line
    assert cause in line.replace(name, "")


# The command


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o out.png", "--blur --upsample is required"),
        ("-o out.png --blur k.tif --upsample 2", "not allowed with"),
        ("-o out.png --upsample 0", "--upsample must be"),
        ("-o out.png --upsample 1.5", "--upsample"),
        ("-o out.png --upsample 2 --periodic", "--periodic goes with --blur"),
        ("-o out.png --upsample 100000", "600000x800000 samples, over the limit"),
        ("-o out.png --upsample 2 --reference in.png", "the result's shape (12, 16)"),
        ("-o k.tif --blur k.tif --overwrite", "k.tif is an input"),
        ("-o out.png --blur k.tif --std k.tif", "k.tif is an input"),
        ("-o in.png --upsample 2", "in.png is an input"),
    ],
)
def test_bad_flags_are_refused(flags, cause, capsys):
    Image.fromarray(GREY).save("in.png")
    tifffile.imwrite("k.tif", KERNEL)
    assert cause in refusal(f"restore in.png {flags}", capsys)


def test_a_side_too_long_for_the_format_is_refused_before_the_work(capsys, monkeypatch):
    monkeypatch.setattr(gt, "restore", lambda *_, **__: pytest.fail("the work was begun"))
    Image.new("L", (40000, 1)).save("in.png")
    assert "out.jpg: a JPEG of 2x80000 pixels" in refusal("restore in.png -o out.jpg --upsample 2", capsys)


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "gsmtree", "restore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "scaled to sum to 1" in " ".join(done.stdout.split())
    assert "jax" not in done.stderr


@pytest.mark.long
@pytest.mark.parametrize(("flag", "boundary", "mode"), [("", "open", "reflect"), ("--periodic", "periodic", "wrap")])
def test_deblurring_writes_what_the_front_door_gives(flag, boundary, mode, photo, rng, capsys):
    clean = photo[30:78, 40:88].astype(np.uint8)
    blurred = scipy.ndimage.convolve(clean.astype(float), KERNEL / 16, mode=mode) + rng.normal(0, 2, clean.shape)
    blurred = np.clip(np.rint(blurred), 0, 255).astype(np.uint8)
    for name, pixels in ("clean.png", clean), ("in.png", blurred), ("k.png", KERNEL * 50):
        Image.fromarray(pixels).save(name)
    command = f"restore in.png -o out.png --blur k.png {flag} --sigma 2 --effort fast --reference clean.png --json"
    assert main(command.split()) == 0

    posterior = gt.restore(blurred, gt.Blur(KERNEL / 16, boundary), 2, effort="fast")
    with Image.open("out.png") as result:
        assert_allclose(result, np.clip(posterior.mean, 0, 255), atol=0.51)
    printed = capsys.readouterr()
    (report,) = json.loads(printed.out)
    assert report["psnr_denoised"] > report["psnr_noisy"] + 2
    assert "step" not in printed.err


@pytest.mark.long
def test_upsampling_keeps_gaps_empty_pages_and_the_ground(photo):
    pages = np.stack([photo[40:64, 40:64], np.full((24, 24), -9999)]).astype(np.int16)
    pages[0, 3:5, 7:10] = -9999
    tags = [doubles(SCALE, [30, 20, 0]), doubles(TIE_POINTS, [0, 0, 0, 5e5, 4e6, 0]), raster_type(is_point=True)]
    tifffile.imwrite("in.tif", pages, photometric="minisblack", extratags=[*tags, (NO_DATA, "s", 0, "-9999", True)])
    command = "restore in.tif -o out.tif --upsample 2 --sigma 1 --model wiener --std std.tif"
    assert main(command.split()) == 0

    result = tifffile.imread("out.tif")
    std = tifffile.imread("std.tif")
    gaps = (pages == -9999).repeat(2, 1).repeat(2, 2)
    assert result.dtype == np.int16
    assert_array_equal(result == -9999, gaps)
    assert_array_equal(np.isnan(std), gaps)
    assert (std[~gaps] > 0).all()
    assert_allclose(result.reshape(2, 24, 2, 24, 2).mean((2, 4)), pages, atol=4)
    assert_allclose(ground_corners("std.tif"), ground_corners("in.tif"), rtol=0, atol=1e-6)


@pytest.mark.long
def test_a_table_is_upsampled_with_a_progress_bar_on_a_terminal(rng, capsys, monkeypatch):
    times = np.arange(64.0)
    np.savetxt("in.csv", np.c_[times, np.sin(times / 5) + rng.normal(0, 0.01, 64)], "%.5f", ",", header="time,v")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    command = "restore in.csv -o out.csv --upsample 2 --sigma 0.01 --model soft"
    assert main(command.split()) == 0
    assert "step" in capsys.readouterr().err
    new_times, values = np.loadtxt("out.csv", delimiter=",", unpack=True)
    assert_allclose(new_times, np.arange(128) / 2 - 0.25)
    assert np.std(values - np.sin(new_times / 5)) < 0.03  # repeating each sample gives 0.037
