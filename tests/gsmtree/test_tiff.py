"""What a TIFF carries through `gsmtree denoise`. tifffile and Pillow read the results, independently of our reader."""

import json
import re
import resource
import struct
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main
from gsmtree.files import FileError, read_signal, write_signal

NO_DATA = 42113
GEO_TAGS = [
    (33550, "d", 3, (30.0, 20.0, 0.0), True),
    (33922, "d", 6, (0.0, 0.0, 0.0, 440720.0, 3751320.0, 0.0), True),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32611), True),
]
FIRE = (colormaps["inferno"](np.arange(256))[:, :3].T * 65535).astype(np.uint16)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def denoise(capsys):
    """Runs the command from in.tif to out.tif and std.tif, and gives what it printed."""

    def run(*flags, source="in.tif", output="out.tif", std="std.tif", status=0):
        bars = ["--std", std] if std else []
        found = main(["denoise", source, "-o", output, *bars, "--model", "wiener", "--sigma", "5", *flags])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def scene(shape, dtype, seed=0):
    """A slope with noise, in which no two planes are alike."""
    slope = np.linspace(40, 200, np.prod(shape)).reshape(shape)
    return (slope + np.random.default_rng(seed).normal(0, 5, shape)).astype(dtype)


def posterior(y, **options):
    with warnings.catch_warnings(action="ignore"):
        return gt.infer(y, 5.0, model="wiener", **options)


def no_data_tag(text):
    return (NO_DATA, "s", 0, text, True)


def first_page_tags(path):
    with tifffile.TiffFile(path) as file:
        return {tag.code: tag.value for tag in file.pages[0].tags}


def all_series(path):
    with tifffile.TiffFile(path) as file:
        return [(series.kind, series.axes, series.asarray()) for series in file.series]


def layouts(path):
    return [(kind, axes, values.shape) for kind, axes, values in all_series(path)]


def copy(source="in.tif", target="out.tif"):
    stored = read_signal(source)
    write_signal(target, stored.values, like=stored)


# No data


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("f4", "-9999", -9999),
        ("f4", "nan", np.nan),
        ("f4", "-3.4e38", -3.4e38),
        ("f4", "-3.402823e+38", np.finfo("f4").min),
        ("f8", "-1.7976931348623157e+308", np.finfo("f8").min),
        (">i2", "-32768", -32768),
        ("u1", "0", 0),
        ("u2", "65535", 65535),
        ("i8", "-9223372036854775807", -(2**63) + 1),
    ],
)
def test_declared_no_data_is_a_gap_and_is_written_back(denoise, dtype, text, value):
    values = scene((20, 30), dtype)
    gaps = np.zeros(values.shape, bool)
    gaps[3:9, 11:] = True
    values[gaps] = value
    tifffile.imwrite("in.tif", values, extratags=[no_data_tag(text), *GEO_TAGS])

    assert denoise().err == ""

    expected = posterior(np.where(gaps, np.nan, values.astype(float)))
    result = tifffile.imread("out.tif")
    assert_array_equal(result[gaps], values[gaps].astype(result.dtype))
    assert result.dtype == values.dtype.newbyteorder("=")
    assert_allclose(result[~gaps], expected.mean[~gaps], atol=0.01 if values.dtype.kind == "f" else 0.51)
    assert_allclose(tifffile.imread("std.tif"), np.where(gaps, np.nan, expected.std), rtol=1e-3)
    for path, declared in ("out.tif", text), ("std.tif", "nan"):
        tags = first_page_tags(path)
        assert tags[NO_DATA] == declared
        assert all(tags[code] == numbers for code, _, _, numbers, _ in GEO_TAGS)
    (signal,) = read_signal("in.tif").signals()
    assert_array_equal(np.isnan(signal), gaps)


@settings(max_examples=40)
@given(st.sampled_from(["u1", "i2", "u2", "f4", "f8"]), st.sampled_from([0, 100, 255]), st.floats(-0.49, 0.49))
def test_a_valid_cell_never_becomes_no_data(dtype, no_data, offset):
    tifffile.imwrite("in.tif", np.array([[no_data, 7, 7]], dtype), extratags=[no_data_tag(str(no_data))])
    write_signal("out.tif", np.array([[50, no_data, no_data + offset]]), like=read_signal("in.tif"))
    gap, *valid = tifffile.imread("out.tif")[0].tolist()
    assert gap == no_data
    assert no_data not in valid
    assert_allclose(valid, no_data, atol=1)
    if no_data == 100 and abs(offset) > 1e-3:
        assert np.sign(valid[1] - no_data) == np.sign(offset)


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_each_band_has_its_own_gaps_and_one_may_be_empty(denoise, planar):
    bands = scene((3, 20, 30), "i2")
    bands[0, :5] = bands[1] = bands[2, :, 7] = -9999
    stored = bands if planar == "separate" else np.moveaxis(bands, 0, -1)
    tifffile.imwrite("in.tif", stored, photometric="minisblack", planarconfig=planar, extratags=[no_data_tag("-9999")])
    printed = denoise("--sigma", "5,6,7", "--json")
    assert (printed.err, json.loads(printed.out)[0]["sigma"]) == ("", [5, None, 7])
    assert_array_equal(tifffile.imread("out.tif") == -9999, stored == -9999)
    assert_array_equal(np.isnan(tifffile.imread("std.tif")), stored == -9999)
    assert np.abs(tifffile.imread("out.tif") - stored).max() < 30
    assert [np.isnan(signal).sum() for signal in read_signal("in.tif").signals()] == [150, 20]


def test_a_page_of_no_data_is_passed_over_and_a_file_of_it_refused(denoise):
    stack = scene((2, 20, 30), "f4")
    stack[0] = -9999
    stack[1, 2, 3] = np.nan
    tifffile.imwrite("in.tif", stack, extratags=[no_data_tag("-9999")])
    printed = denoise("--json")
    assert json.loads(printed.out)[0]["sigma"] == [None, 5]
    assert "filled 1 missing" in printed.err
    assert_allclose(tifffile.imread("out.tif"), [stack[0], posterior(stack[1]).mean], rtol=1e-5)
    assert len(list(read_signal("in.tif").signals())) == 1

    tifffile.imwrite("in.tif", stack[0], extratags=[no_data_tag("-9999")])
    assert "every sample is declared to hold no data" in denoise(status=2).err


def test_a_nan_that_is_not_declared_is_filled_and_counted(denoise):
    values = scene((20, 30), "f4")
    values[0] = -9999
    values[5, 5:7] = np.nan
    tifffile.imwrite("in.tif", values, extratags=[no_data_tag("-9999")])
    assert denoise().err == "gsmtree: warning: in.tif: filled 2 missing of 600 samples\n"
    assert np.isfinite(tifffile.imread("out.tif")).all()


def test_a_score_takes_nothing_from_no_data():
    values = scene((64, 96), "f4")
    values[:, 64:] = -9999
    tifffile.imwrite("in.tif", values, extratags=[no_data_tag("-9999")])
    with pytest.warns(UserWarning, match="2048 missing"):
        from_file = gt.score(["in.tif"], "laplace-mmse")
    assert float(from_file) == pytest.approx(float(gt.score([values[:, :64]], "laplace-mmse")), rel=1e-4)


def test_another_format_says_that_it_cannot_declare_no_data(denoise):
    values = scene((20, 30), "i2")
    values[:2] = -9999
    tifffile.imwrite("in.tif", values, extratags=[no_data_tag("-9999"), *GEO_TAGS])
    assert "without the input's no-data value, georeferencing" in denoise(output="out.npy").err
    assert_array_equal(np.load("out.npy") == -9999, values == -9999)
    assert "or those that stand for no data" in denoise(output="out.png", status=2).err


def test_absent_tiles_of_a_sparse_file_are_no_data():
    lowest = "-3.40282346638528860e+38"
    tiles = iter([scene((16, 16), "f4"), None])
    tifffile.imwrite(
        "in.tif", tiles, shape=(16, 32), dtype="f4", tile=(16, 16), compression="zlib", extratags=[no_data_tag(lowest)]
    )
    (signal,) = read_signal("in.tif").signals()
    assert_array_equal(np.isnan(signal).all(axis=0), np.arange(32) >= 16)


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_transparency_mask_is_a_gap_and_is_kept(denoise, orientation):
    values = scene((20, 30, 3), "u1")
    mask = np.tri(20, 30, 15, dtype=bool)
    values[~mask] = (0, 1, 2)
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(values, metadata=None, extratags=[(274, "H", 1, orientation, True)])
        writer.write(mask, subfiletype=4, photometric="mask", metadata=None)
    assert denoise().err == ""
    result = tifffile.imread("out.tif", key=0)
    assert_array_equal(result[~mask], values[~mask])
    assert np.abs(result.astype(int) - values).max() < 25
    assert_array_equal(tifffile.imread("out.tif", key=1), mask)
    assert_array_equal(np.isnan(tifffile.imread("std.tif", key=0)[..., 1]), ~mask)


def test_clear_pixels_are_gaps_only_in_a_geotiff():
    values = scene((6, 8, 4), "u1")
    values[:2, :, 3] = 0
    for tags, gaps in (GEO_TAGS, 16), ([], 0):
        tifffile.imwrite("in.tif", values, extratags=tags)
        assert np.isnan(next(read_signal("in.tif").signals())).sum() == gaps


def test_stale_statistics_go_and_error_bars_keep_the_scale_but_not_the_offset(denoise):
    items = [
        '<Item name="STATISTICS_STDDEV" sample="0">46.5</Item>',
        '<Item name="OFFSET" sample="0" role="offset">273.15</Item>',
        '<Item name="SCALE" sample="0" role="scale">0.01</Item>',
    ]
    xml = f"<GDALMetadata>{''.join(items)}</GDALMetadata>"
    options = {"tile": (16, 32), "compression": "lzw", "predictor": True}
    tifffile.imwrite("in.tif", scene((20, 40), "i2"), extratags=[(42112, "s", 0, xml, True)], **options)
    assert "without the input's GDAL statistics" in denoise().err
    tags = first_page_tags("out.tif")
    assert tags[42112] == xml.replace(items[0], "")
    assert [tags[code] for code in (259, 317, 322, 323)] == [5, 2, 32, 16]
    assert first_page_tags("std.tif")[42112] == f"<GDALMetadata>{items[2]}</GDALMetadata>"


# Display tables and palettes


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"imagej": True, "colormap": FIRE[:, np.arange(256) * 77 % 256]}),
        ("u2", {"imagej": True, "colormap": FIRE}),
        ("u1", {"imagej": True, "photometric": "miniswhite"}),
        ("u1", {"ome": True, "colormap": FIRE}),
        ("u1", {"colormap": FIRE}),
        ("u2", {"colormap": FIRE.repeat(256, axis=1)}),
    ],
)
def test_intensities_are_denoised_and_their_display_table_is_kept(denoise, dtype, options):
    values = scene((2, 20, 30), dtype)
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite("in.tif", values, resolution=(4, 2), metadata=metadata, byteorder=">", **options)
    assert_array_equal(read_signal("in.tif").values, values, strict=True)
    assert denoise().err == ""
    assert_allclose(tifffile.imread("out.tif")[1], posterior(values[1]).mean, atol=0.51)
    old, new, bars = map(first_page_tags, ["in.tif", "out.tif", "std.tif"])
    for code in 262, 270, 282, 283, 296, 320:
        assert_array_equal(new.get(code), old.get(code))
    assert (bars[262], 320 in bars, bars[282], bars[283]) == (1, False, (4, 1), (2, 1))


@pytest.mark.parametrize("palette", [Image.Palette.WEB, Image.Palette.ADAPTIVE])
def test_a_palette_picture_is_read_as_it_is_shown(photo, palette):
    colours = np.dstack([photo[:60, :80], photo[30:90, :80], photo[:60, 40:120]]).astype(np.uint8)
    picture = Image.fromarray(colours).convert("P", palette=palette)
    picture.save("in.tif")
    assert_array_equal(read_signal("in.tif").values, picture.convert("RGB"))


def test_a_stack_of_palette_pictures_is_described_in_its_new_shape(rng):
    table = rng.integers(0, 256, (3, 256), np.uint16)
    numbers = rng.integers(0, 256, (2, 5, 7), np.uint8)
    tifffile.imwrite("in.tif", numbers, colormap=table * 257, metadata={"axes": "TYX"})
    copy()
    ((_, axes, result),) = all_series("out.tif")
    assert axes == "TYXS"
    assert_array_equal(result, table.T[numbers])


# Axes, series and metadata


@pytest.mark.parametrize("byteorder", "<>")
def test_an_imagej_hyperstack_keeps_all_and_its_error_bars_all_but_the_display(denoise, byteorder):
    values = scene((2, 3, 2, 20, 30), "u2")
    kept = {"unit": "um", "spacing": 0.5, "finterval": 2.0, "mode": "composite", "Info": "µ"}
    kept["Labels"] = [f"plane {number}" for number in range(12)]
    display = {"min": 3.0, "max": 250.0, "Ranges": (0.0, 200.0, 5.0, 99.0), "LUTs": [(FIRE >> 8).astype("u1")] * 2}
    metadata = {"axes": "TZCYX", **kept, **display}
    tifffile.imwrite("in.tif", values, imagej=True, resolution=(4, 2), metadata=metadata, byteorder=byteorder)

    assert denoise().err == ""

    expected = posterior(values[1, 2], channel_axis=0)
    with tifffile.TiffFile("out.tif") as result, tifffile.TiffFile("std.tif") as bars:
        assert_allclose(result.asarray()[1, 2], expected.mean, atol=0.51)
        assert_allclose(bars.asarray()[1, 2], expected.std, rtol=1e-4)
        for file in result, bars:
            assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (4, 2))
            assert kept.items() <= file.imagej_metadata.items()
            assert file.series[0].dataoffset is not None  # ImageJ needs the planes to follow one another
        for name, value in display.items():
            assert_array_equal(result.imagej_metadata[name], value)
            assert name not in bars.imagej_metadata


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 3, 4, 20, 30), {"ome": True, "metadata": {"axes": "CTZYX", "PhysicalSizeX": 0.25}}),
        ((2, 3, 4, 20, 30), {"metadata": {"axes": "TZCYX", "PhysicalSizeX": 0.25}}),
        ((2, 20, 30, 3), {"imagej": True, "photometric": "rgb", "metadata": {"axes": "TYXS"}}),
        ((20, 30, 2), {"metadata": {"axes": "YXC"}}),
        ((20, 30, 1), {}),
        ((2, 1, 2, 20, 30), {}),
        ((2, 20, 30), {"volumetric": True}),
        ((5, 20, 30), {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}}),
        ((5, 20, 30), {"truncate": True, "byteorder": ">", "bigtiff": True}),
    ],
)
def test_a_result_and_its_error_bars_have_the_axes_of_the_input(denoise, shape, options):
    values = scene(shape, "u1" if shape[-1] == 3 else "u2")
    tifffile.imwrite("in.tif", values, **{"photometric": "minisblack"} | options)
    assert denoise().err == ""
    assert layouts("out.tif") == layouts("std.tif") == layouts("in.tif")
    assert 1 < np.std(tifffile.imread("out.tif").astype(int) - values) < 6
    assert tifffile.imread("std.tif").dtype == np.float32
    assert ("0.25" in first_page_tags("std.tif")[270]) == ("PhysicalSizeX" in options.get("metadata", {}))


@pytest.mark.parametrize("options", [{}, {"ome": True}])
def test_error_bars_leave_out_alpha_and_say_so_in_their_description(denoise, options):
    values = scene((2, 20, 30, 4), "u1")
    tifffile.imwrite("in.tif", values, photometric="rgb", metadata={"axes": "TYXS"}, **options)
    denoise()
    assert_array_equal(tifffile.imread("out.tif")[..., 3], values[..., 3])
    assert layouts("std.tif") == [("ome" if options else "shaped", "TYXS", (2, 20, 30, 3))]


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_alpha_is_untouched_though_spot_colours_follow_it(denoise, planar):
    values = scene((20, 30, 6), "u1")
    values[:2, :, 3] = 0
    axis = 0 if planar == "separate" else -1
    options = {"photometric": "rgb", "planarconfig": planar, "extrasamples": [2, 0, 0], "extratags": GEO_TAGS}
    tifffile.imwrite("in.tif", np.moveaxis(values, -1, axis), **options)
    assert denoise().err == ""
    result = np.moveaxis(tifffile.imread("out.tif"), axis, -1)
    assert_array_equal(result[..., 3], values[..., 3])
    assert_array_equal(result[:2], values[:2])
    colours = np.delete(values, 3, axis=-1).astype(float)
    colours[:2] = np.nan
    assert_allclose(np.delete(result, 3, axis=-1)[2:], posterior(colours, channel_axis=-1).mean[2:], atol=0.51)


def test_error_bars_in_an_array_miss_the_axes_but_not_a_caption(denoise):
    tifffile.imwrite("in.tif", scene((20, 30), "u1"), description="Made with a scanner", metadata=None)
    assert denoise(std="std.npy").err == ""
    tifffile.imwrite("in.tif", scene((2, 20, 30), "u1"), imagej=True)
    assert "std.npy was written without the input's TIFF description" in denoise(std="std.npy").err


@pytest.mark.parametrize("ome", [True, False])
@pytest.mark.parametrize(("shape", "dtype"), [((2, 20, 30), "u2"), ((2, 20, 30), "f4"), ((3, 10, 15), "u1")])
def test_every_series_is_denoised_and_the_xml_is_kept(denoise, ome, shape, dtype):
    second = scene(shape, dtype, seed=1)
    with tifffile.TiffWriter("in.tif", ome=ome) as writer:
        for name, values in ("A", scene((2, 20, 30), "u2")), ("Bµ", second):
            writer.write(values, photometric="minisblack", metadata={"axes": "ZYX", "Name": name})
    assert denoise().err == ""
    assert layouts("out.tif") == layouts("std.tif") == layouts("in.tif")
    assert first_page_tags("out.tif")[270] == first_page_tags("in.tif")[270]
    result = all_series("out.tif")[1][2]
    assert result.dtype == dtype
    assert_allclose(result[-1], posterior(second[-1]).mean, atol=0.51)
    assert_allclose(all_series("std.tif")[1][2][-1], posterior(second[-1]).std, rtol=1e-4)
    assert_array_equal(list(read_signal("in.tif").signals())[2:], second)
    if ome:
        assert re.findall(r' Type="(\w+)"', first_page_tags("std.tif")[270]) == ["float", "float"]


def test_series_that_differ_are_never_cut_down_to_the_first(denoise):
    Image.new("L", (32, 32)).save("in.tif", save_all=True, append_images=[Image.new("L", (16, 16), 9)])
    assert [signal.shape for signal in read_signal("in.tif").signals()] == [(32, 32), (16, 16)]
    assert "cannot hold series that differ" in denoise(output="out.npy", status=2).err
    with pytest.raises(FileError, match="the input has 2 series"):
        copy()


def write_ome(path, planes, blocks, sizes, uuid="urn:uuid:a"):
    """An OME-TIFF whose XML has these TiffData blocks."""
    sizes = {"X": planes.shape[-1], "Y": planes.shape[-2], "Z": 1, "C": 1, "T": 1} | sizes
    attributes = " ".join(f'Size{axis}="{size}"' for axis, size in sizes.items())
    xml = (
        f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}"><Image>'
        f'<Pixels DimensionOrder="XYZCT" Type="uint8" {attributes}>{blocks}</Pixels></Image></OME>'
    )
    tifffile.imwrite(path, planes, description=xml, metadata=None, photometric="minisblack")


def block(page, file="in.tif", uuid="urn:uuid:a", **first):
    place = " ".join(f'First{axis}="{index}"' for axis, index in first.items())
    return f'<TiffData IFD="{page}" {place}><UUID FileName="{file}">{uuid}</UUID></TiffData>'


def test_ome_planes_may_be_in_any_order_and_the_xml_names_the_new_file():
    planes = scene((6, 5, 7), "u1")
    blocks = [block(page, T=plane // 3, Z=plane % 3) for plane, page in enumerate([4, 0, 5, 1, 3, 2])]
    write_ome("in.tif", planes, "".join(blocks), {"T": 2, "Z": 3})
    assert_array_equal(read_signal("in.tif").values, tifffile.imread("in.tif"), strict=True)
    copy(target="a&b.tif")
    assert_array_equal(tifffile.imread("a&b.tif", key=range(6)), planes)
    assert first_page_tags("a&b.tif")[270] == first_page_tags("in.tif")[270].replace("in.tif", "a&amp;b.tif")


def test_one_file_of_an_ome_set_says_so_and_a_folder_of_them_stays_a_set(denoise):
    planes = scene((2, 20, 30), "u1")
    blocks = block(0, "a.tif", "urn:uuid:a", T=0) + block(0, "b.tif", "urn:uuid:b", T=1)
    Path("in").mkdir()
    for name, plane in zip("ab", planes, strict=True):
        write_ome(f"in/{name}.tif", plane, blocks, {"T": 2}, f"urn:uuid:{name}")
    assert "without the input's other files of an OME set" in denoise(source="in", output="out", std="std").err
    assert_allclose(tifffile.imread("out/a.tif"), [posterior(plane).mean for plane in planes], atol=0.51)
    assert layouts("std/a.tif") == [("ome", "TYX", (2, 20, 30))]


@pytest.mark.parametrize(("as_subifd", "name"), [(True, "smaller copies"), (False, "thumbnails and overviews")])
def test_a_pyramid_names_what_was_left_out(denoise, as_subifd, name):
    values = scene((20, 30), "u2")
    with tifffile.TiffWriter("in.tif", ome=as_subifd) as writer:
        writer.write(values, subifds=int(as_subifd), metadata={} if as_subifd else None)
        writer.write(values[::2, ::2], subfiletype=1, metadata=None)
    assert f"without the input's {name}\n" in denoise().err
    assert tifffile.imread("out.tif").shape == values.shape


def test_each_page_keeps_its_own_description_and_tags(denoise):
    with tifffile.TiffWriter("in.tif") as writer:
        for number, page in enumerate(scene((3, 20, 30), "u2")):
            tags = [(286, "2I", 1, (number, 7), True), (65000, "d", 2, (number, 0.5), True)]
            writer.write(page, description=f"t={number}", resolution=(number + 1, 9), extratags=tags, metadata=None)
    assert denoise().err == ""
    for path in "out.tif", "std.tif":
        with tifffile.TiffFile(path) as file:
            found = [(p.description, p.resolution, p.tags[286].value, p.tags[65000].value) for p in file.pages]
        assert found == [(f"t={number}", (number + 1, 9), (number, 7), (number, 0.5)) for number in range(3)]


def test_values_of_another_shape_do_not_take_the_old_description():
    tifffile.imwrite("in.tif", scene((2, 5, 7), "u2"), imagej=True, extratags=[(315, "s", 0, "A. N.", True)])
    stored = read_signal("in.tif")
    with pytest.warns(UserWarning, match="without the input's TIFF description"):
        write_signal("out.tif", stored.values[:3, :4], like=stored)
    tags = first_page_tags("out.tif")
    assert (270 in tags, tags[315]) == (False, "A. N.")


def test_an_imagej_stack_whose_planes_cannot_follow_one_another_is_compressed():
    planes = scene((3, 5, 7), "u1")
    with tifffile.TiffWriter("in.tif") as writer:
        for number, plane in enumerate(planes):
            description = "ImageJ=1.53\nimages=3\n" if number == 0 else None
            writer.write(plane, description=description, metadata=None, extratags=[(65000, "H", 1, number, True)])
    copy()
    assert first_page_tags("out.tif")[259] == tifffile.COMPRESSION.ADOBE_DEFLATE
    assert_array_equal(tifffile.imread("out.tif"), planes)


def test_imagej_planes_are_read_in_the_order_that_is_declared():
    planes = scene((6, 5, 7), "u1")
    description = "ImageJ=1.53\nimages=6\nchannels=2\nslices=3\norder=zct\n"
    tifffile.imwrite("in.tif", planes, description=description, metadata=None)
    assert_array_equal(read_signal("in.tif").values, np.moveaxis(planes.reshape(2, 3, 5, 7), 0, -1))


def test_a_bigtiff_stays_one_and_a_lossy_compression_is_not_applied_again():
    tifffile.imwrite("in.tif", scene((16, 24), "u1"), bigtiff=True, compression="jpeg")
    copy()
    with tifffile.TiffFile("out.tif") as file:
        assert file.is_bigtiff
        assert file.pages[0].compression == tifffile.COMPRESSION.ADOBE_DEFLATE
        assert_array_equal(file.asarray(), tifffile.imread("in.tif"))


def test_a_resolution_in_centimetres_and_a_profile_pass_between_formats():
    tifffile.imwrite("in.tif", scene((5, 7), "u1"), resolution=(100, 50), resolutionunit=3, iccprofile=b"profile")
    copy(target="between.png")
    copy(source="between.png")
    tags = first_page_tags("out.tif")
    assert (tags[296], tags[34675]) == (tifffile.RESUNIT.INCH, b"profile")
    assert_allclose([np.divide(*tags[282]), np.divide(*tags[283])], [254, 127])


def test_a_tag_that_points_into_the_old_file_is_left_out_and_named():
    Image.new("L", (7, 5)).save("in.tif", tiffinfo={34665: {33434: 0.5}})
    with pytest.warns(UserWarning, match="without the input's TIFF's EXIF"):
        copy()
    assert 34665 not in first_page_tags("out.tif")


def test_values_beside_no_data_are_never_inverted():
    values = scene((5, 7), "u1")
    tifffile.imwrite("in.tif", values, photometric="miniswhite", extratags=[no_data_tag("0")])
    assert_array_equal(read_signal("in.tif").values, values)


def test_series_that_are_alike_keep_their_own_gaps():
    values = scene((2, 5, 7), "i2")
    values[1, 2] = -9999
    with tifffile.TiffWriter("in.tif") as writer:
        for plane in values:
            writer.write(plane, extratags=[no_data_tag("-9999")])
    assert_array_equal(read_signal("in.tif").gaps, values == -9999)


def test_a_declared_depth_bounds_the_result_unless_the_input_is_past_it():
    for brightest, expected in (4000, 4095), (4500, 5000):
        tifffile.imwrite("in.tif", np.full((5, 7), brightest, "u2"), extratags=[(281, "H", 1, 4095, True)])
        write_signal("out.tif", np.full((5, 7), 5000.0), like=read_signal("in.tif"))
        assert_array_equal(tifffile.imread("out.tif"), expected)


def test_a_few_bits_are_read_on_the_scale_of_a_byte():
    write_raw({258: 4, 279: 32})
    assert_array_equal(read_signal("in.tif").values, Image.open("in.tif"))


# Limits


def write_raw(tags, pages=1, loop_to=None):
    """A TIFF of 64 bytes of pixels, and so many directories with these tags. A tag is a number, or (count, offset)."""
    tags = {256: 8, 257: 8, 258: 8, 259: 1, 262: 1, 273: 8, 279: 64} | tags
    entries = [(code, *(value if isinstance(value, tuple) else (1, value))) for code, value in sorted(tags.items())]
    table = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", code, 4, *rest) for code, *rest in entries)
    offsets = [72 + page * (len(table) + 4) for page in range(pages)]
    following = [*offsets[1:], 0 if loop_to is None else offsets[loop_to]]
    directories = b"".join(table + struct.pack("<I", offset) for offset in following)
    Path("in.tif").write_bytes(b"II*\0" + struct.pack("<I", 72) + bytes(range(64)) + directories)


def write_described(description):
    tifffile.imwrite("in.tif", np.ones((1, 1), "u1"), description=description, metadata=None)


def write_jpeg_strip_of(side):
    tifffile.imwrite("in.tif", scene((8, 8), "u1"), compression="jpeg")
    assert read_signal("in.tif").values.shape == (8, 8)
    frame = b"\xff\xc0\0\x0b\x08"
    content = Path("in.tif").read_bytes().replace(frame + b"\0\x08" * 2, frame + side.to_bytes(2) * 2)
    Path("in.tif").write_bytes(content)


ONE_PIXEL = np.ones((1, 1), "u1")
TOO_MUCH = {
    "OME samples": (lambda: write_ome("in.tif", np.ones((8, 8), "u1"), "<TiffData/>", {"T": 2 * 10**8}), "the limit"),
    "OME planes": (lambda: write_ome("in.tif", ONE_PIXEL, "<TiffData/>", {"T": 2 * 10**8}), "200,000,000 planes"),
    "OME width": (lambda: write_ome("in.tif", ONE_PIXEL, "<TiffData/>", {"X": 10**8}), "but they hold 1"),
    "OME page": (lambda: write_ome("in.tif", ONE_PIXEL, '<TiffData IFD="99999999"/>', {}), "does not match"),
    "OME entities": (lambda: write_described('<!DOCTYPE a [<!ENTITY b "c">]><OME>&b;</OME>'), "entities"),
    "ImageJ images": (lambda: write_described("ImageJ=1.53\nimages=200000\n"), "more than the file holds"),
    "ImageJ frames": (lambda: write_described("ImageJ=1.53\nframes=200000000\n"), "more pages than the limit"),
    "shape": (lambda: write_described('{"shape": [100000, 100000, 1, 1]}'), "over the limit"),
    "size": (lambda: write_raw({256: 10**5, 257: 10**5}), "declares 100000x100000"),
    "sum of pages": (lambda: write_raw({256: 20000, 257: 20000}, pages=2), "its pages declare"),
    "plain pixels": (lambda: write_raw({256: 2000, 257: 2000}), "holds only 64 bytes"),
    "no pixels": (lambda: write_raw({256: 2000, 257: 2000, 279: 0}), "holds none"),
    "packed pixels": (lambda: write_raw({256: 20000, 257: 20000, 259: 8}), "far more than"),
    "tile size": (lambda: write_raw({259: 8, 322: 16000, 323: 16000}), "far more than"),
    "absent tiles": (lambda: write_raw({256: 1600, 257: 1600, 259: 8, 322: 16, 323: 16}), "needs 10,000 tiles"),
    "JPEG strip": (lambda: write_jpeg_strip_of(20000), "more pixels than its page"),
    "strips": (lambda: write_raw({273: (10**9, 8)}), "more strips or tiles"),
    "tag": (lambda: write_raw({65000: (10**9, 8)}), "its tags declare"),
    "late loop": (lambda: write_raw({}, pages=150, loop_to=120), "loops"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_a_size_that_is_only_declared_is_refused_before_memory_is_taken(case):
    write, cause = TOO_MUCH[case]
    write()
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=cause):
            read_signal("in.tif")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10**6 + 3 * Path("in.tif").stat().st_size


def test_too_many_pages_are_refused():
    write_raw({}, pages=250_001)
    with pytest.raises(FileError, match="more pages than the limit of 250,000"):
        read_signal("in.tif")


def test_a_stack_that_lacks_pages_is_refused_and_a_blank_one_is_not():
    tifffile.imwrite("in.tif", np.ones((2, 5, 7), "u1"), description="ImageJ=1.53\nimages=3\n", metadata=None)
    with pytest.raises(FileError, match="declares 3 planes, but the file holds 2"):
        read_signal("in.tif")
    tifffile.imwrite("in.tif", np.zeros((6000, 6000), "u1"), compression="zlib")
    assert read_signal("in.tif").values.shape == (6000, 6000)


# The command


def test_a_failed_write_of_the_error_bars_leaves_the_input_that_was_to_be_replaced(denoise):
    tifffile.imwrite("in.tif", scene((40, 60), "u1"))
    Path("std.tif").write_bytes(b"old")
    denoise(output="warm.tif", std="warm-std.tif")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        printed = denoise("--overwrite", output="in.tif", status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert printed.err.startswith("gsmtree: error: std.tif: ")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_peak_is_the_flag_or_else_a_declared_depth(denoise):
    def peak(*flags, name="in.tif"):
        return json.loads(denoise("--reference", name, "--json", *flags, source=name).out)[0]["peak"]

    dim = scene((20, 30), "u2")
    Path("in.pgm").write_bytes(b"P5 30 20 1000\n" + dim.astype(">u2").tobytes())
    assert peak(name="in.pgm") == 1000
    tifffile.imwrite("in.tif", dim, ome=True, metadata={"SignificantBits": 14})
    assert (peak(), peak("--peak", "300")) == (16383, 300)
    write_raw({256: 4, 258: 12, 279: 48})
    assert peak() == peak(name="in.tif") == read_signal("out.tif").peak == 4095
    tifffile.imwrite("in.tif", dim * 15)
    assert peak() == 4095
    for value in "0", "nan", "inf":
        assert "--peak must be finite and above 0" in denoise("--reference", "in.tif", "--peak", value, status=2).err
    assert "--peak goes with --reference" in denoise("--peak", "1", status=2).err


def test_the_psnr_leaves_out_declared_gaps(denoise):
    clean = np.linspace(40, 200, 600, dtype="f4").reshape(20, 30)
    noisy = scene((20, 30), "f4")
    noisy[:2] = clean[-3:] = -9999
    for name, values in ("in.tif", noisy), ("clean.tif", clean):
        tifffile.imwrite(name, values, extratags=[no_data_tag("-9999")])
    (report,) = json.loads(denoise("--reference", "clean.tif", "--peak", "255", "--json").out)
    for key, values in ("psnr_noisy", noisy), ("psnr_denoised", tifffile.imread("out.tif")):
        assert report[key] == pytest.approx(10 * np.log10(255**2 / np.mean((values - clean)[2:-3] ** 2)), abs=1e-3)


def test_the_result_names_its_method(denoise):
    values = scene((20, 30), "u1")
    tifffile.imwrite("in.tif", values)
    method = posterior(values).method
    assert method.items() <= json.loads(denoise("--json").out)[0].items()
    assert denoise().out == f"in.tif -> out.tif: sigma 5, model {method['model']}\n"


def test_a_channel_axis_that_cannot_apply_is_named(denoise):
    tifffile.imwrite("in.tif", scene((2, 20, 30), "u1"))
    assert "was not used; the file has 2 pages of 1 channel" in denoise("--channel-axis", "0").err
    tifffile.imwrite("in.tif", scene((20, 30, 3), "u1"))
    assert "was not used; the file has 3 channels" in denoise("--channel-axis", "0").err
    assert denoise("--channel-axis", "2").err == ""
