"""How a collection is read: its layouts, its units and its files. Only what is in doubt gets a warning."""

import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import pywt.data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main
from gsmtree.fitting import _reading, gather, open_workers
from gsmtree.fitting._recording import recorded_warnings

RNG = np.random.default_rng(1)
PHOTOS = [pywt.data.camera(), pywt.data.ascent(), pywt.data.aero()]
GREY = [photo[100:132, 200:240] for photo in PHOTOS]
COLOUR = np.stack([GREY[0], GREY[0] // 2 + 9, 255 - GREY[0] // 3], axis=-1)
DRAWS = RNG.normal(size=(16, 256))
RECORDING = RNG.normal(size=(2000, 2)).cumsum(axis=0)


def read(signals, **options):
    with open_workers() as workers:
        return gather(signals, workers, **options)


def shapes(signals, **options):
    return [member.shape for member in read(signals, **options)]


def one_doubt(call, message):
    with pytest.warns(gt.AmbiguousInputWarning, match=message) as caught:
        result = call()
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return result


@pytest.mark.parametrize(
    ("signals", "read_as", "advice"),
    [
        (COLOUR, [(40, 3)] * 32, "a stack of 32 images of 40x3.*channel_axis=-1"),
        (COLOUR.transpose(2, 0, 1), [(32, 40)] * 3, r"a stack of 3 images.*channel_axis=0.*list\(signals\)"),
        (DRAWS, [(16, 256)], r"one image; if its rows are 16 signals.*channel_axis=0.*\[array\]"),
        (RNG.normal(size=(40, 400)), [(40, 400)], "rows are 40 signals"),
        (RNG.normal(size=(300, 100)).cumsum(axis=0), [(300, 100)], "columns are 100 signals"),
        (RECORDING, [(2000, 2)], "columns are 2 signals of length 2000, pass channel_axis=1"),
        ([RECORDING] * 3, [(2000, 2)] * 3, "channel_axis=1.*likewise 2 more"),
        ({"a": RECORDING}, [(2000, 2)], r"signals\['a'\].*channel_axis=1"),
        (pd.DataFrame(RECORDING[:60].reshape(10, 12)), [(10, 12)], "columns are 12 signals"),
        (GREY[0].tolist(), [(40,)] * 32, "32 lists of 40 numbers were read as 32 1-D signals"),
        (COLOUR.tolist(), [(40, 3)] * 32, "likewise 31 more"),
    ],
)
def test_a_shape_in_doubt_keeps_its_reading_and_gets_one_warning(signals, read_as, advice):
    assert one_doubt(lambda: shapes(signals), advice) == read_as


@pytest.mark.parametrize(
    ("signals", "channel_axis", "read_as"),
    [
        (COLOUR, -1, [(32, 40)]),
        (COLOUR.transpose(2, 0, 1), 0, [(32, 40)]),
        (COLOUR[..., None], -1, [(40, 3)] * 32),
        (list(COLOUR.transpose(2, 0, 1)), None, [(32, 40)] * 3),
        (np.stack([COLOUR.transpose(2, 0, 1)] * 5), 1, [(32, 40)] * 5),
        (list(DRAWS), None, [(256,)] * 16),
        (DRAWS, 0, [(256,)] * 16),
        ([DRAWS], None, [(16, 256)]),
        (DRAWS.tolist(), None, [(256,)] * 16),
        (DRAWS[0].tolist(), None, [(256,)]),
        ({"a": DRAWS[0], "b": DRAWS[1]}, None, [(256,)] * 2),
        (RECORDING, 1, [(2000,)] * 2),
        (RECORDING[..., None], -1, [(2000, 2)]),
        (pd.DataFrame(RECORDING).astype("Float64"), 1, [(2000,)] * 2),
        (pd.DataFrame(RECORDING[:, :1]), None, [(2000,)]),
        (np.stack(GREY), None, [(32, 40)] * 3),
        (RNG.normal(size=(3, 16, 16)), None, [(16, 16)] * 3),
        (RNG.normal(size=(64, 200)), None, [(64, 200)]),
        (np.tile(np.arange(64.0), (48, 1)), None, [(48, 64)]),
    ],
)
def test_each_meaning_can_be_said_with_no_warning(signals, channel_axis, read_as):
    assert shapes(signals, channel_axis=channel_axis) == read_as


@given(st.sampled_from(PHOTOS), st.integers(0, 300), st.integers(0, 300), st.integers(24, 190), st.integers(24, 190))
def test_no_crop_of_a_photograph_is_in_doubt(photo, top, left, rows, columns):
    assert shapes(photo[top : top + rows, left : left + columns]) == [(rows, columns)]


def test_a_colour_array_gives_the_luma_that_its_file_gives(tmp_path):
    Image.fromarray(COLOUR).save(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", COLOUR)
    for source in COLOUR, tmp_path / "a.png", tmp_path / "a.npy":
        (member,) = read(source, channel_axis=-1)
        assert_array_equal(member.load(), np.rint(COLOUR @ [0.299, 0.587, 0.114]))


def test_a_wrong_channel_axis_is_named():
    one_doubt(lambda: shapes(COLOUR, channel_axis=0), "as 32 channels")
    with pytest.raises(TypeError, match="channel_axis must be a whole number"):
        read(COLOUR, channel_axis="last")
    with pytest.raises(ValueError, match="channel_axis must be from -4 to 3"):
        read(COLOUR[None], channel_axis=4)


def test_npy_files_are_in_doubt_and_pictures_of_the_same_shape_are_not(tmp_path):
    for name in "ab":
        np.save(tmp_path / name, DRAWS)
    assert one_doubt(lambda: shapes(tmp_path), r"a\.npy: .*TIFF.*likewise 1 more") == [(16, 256)] * 2
    rows = [member.load() for member in read(tmp_path / "a.npy", channel_axis=0)]
    assert sorted(map(tuple, rows)) == sorted(map(tuple, DRAWS))
    Image.fromarray(PHOTOS[0][:4]).save(tmp_path / "strip.png")
    assert shapes(tmp_path / "strip.png") == [(4, 512)]


def test_a_dict_by_path_stands_for_its_files(tmp_path):
    np.save(tmp_path / "a.npy", DRAWS[0])
    assert one_doubt(lambda: shapes({str(tmp_path / "a.npy"): "a label"}), "keys were read as files") == [(256,)]


DOORS = {
    "fit": lambda signals, **options: gt.fit(signals, "wiener", **options),
    "score": lambda signals, **options: gt.score(signals, "wiener", **options),
    "goodness_of_fit": lambda signals, **options: gt.goodness_of_fit(signals, "wiener", replicates=19, **options),
    "statistics": lambda signals, **options: gt.statistics(signals, **options),
    "compare": lambda signals, **options: gt.compare(["wiener", "hard"], signals, [1, 2], **options),
}


@pytest.mark.long
@pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)
def test_every_door_warns_once_and_takes_a_channel_axis(door):
    one_doubt(lambda: door([RECORDING[:256], RECORDING[256:512]]), "channel_axis=1")
    one_doubt(lambda: door([GREY[0], GREY[1] / 255]), "mixed units")
    door(RECORDING[:256], channel_axis=1)


def test_tuning_reads_a_collection_as_the_other_doors_do():
    with pytest.raises(gt.AmbiguousInputWarning, match="a stack of 32"):
        gt.tune(COLOUR)
    with pytest.raises(ValueError, match="at least 39x39"):
        gt.tune(COLOUR, channel_axis=-1)


def test_files_of_8_and_16_bits_are_named_and_counted(tmp_path):
    for name, image in {"a": GREY[0], "b": GREY[0] // 2, "deep": GREY[1].astype(np.uint16) * 257}.items():
        Image.fromarray(image).save(tmp_path / f"{name}.png")
    one_doubt(lambda: read(tmp_path), r"8-bit \(2, .*a\.png\) and 16-bit \(1, .*deep\.png\).*one scale")


def test_pgm_files_of_two_white_levels_are_named(tmp_path):
    for white in 1023, 4095:
        values = (GREY[0] / 255 * white).astype(">u2")
        (tmp_path / f"{white}.pgm").write_bytes(b"P5 40 32 %d\n" % white + values.tobytes())
    one_doubt(lambda: read(tmp_path), r"white level 1023 \(1.*white level 4095 \(1")


BRIGHT = PHOTOS[0][::16, ::16]
DEEP = BRIGHT.astype(np.uint16) * 257


@pytest.mark.parametrize(
    "signals",
    [
        [BRIGHT, BRIGHT / 255],
        [BRIGHT.astype(float), BRIGHT / 255],
        [BRIGHT, BRIGHT + 0.5, BRIGHT / 255],
        [BRIGHT, DEEP],
        [BRIGHT, DEEP // 16],
        [BRIGHT, DEEP.astype(np.float32)],
        [BRIGHT, DEEP.astype(np.int64)],
        [BRIGHT.astype(float), DEEP],
        [BRIGHT, BRIGHT > 99],
        [np.sin(np.arange(99)), (30000 * np.sin(np.arange(99))).astype(np.int16)],
    ],
)
def test_arrays_in_mixed_units_are_in_doubt(signals):
    one_doubt(lambda: read(signals), "mixed units")


@pytest.mark.parametrize(
    "signals",
    [
        [BRIGHT, BRIGHT.astype(np.float32), BRIGHT.astype(np.uint16), BRIGHT.astype(int)],
        [BRIGHT, BRIGHT + 50 * RNG.normal(size=BRIGHT.shape)],
        [BRIGHT, BRIGHT // 200, (BRIGHT // 200).astype(float), BRIGHT * 0.03],
        [BRIGHT, np.full((9, 9), 0.5), np.zeros((9, 9), np.uint16)],
        [DEEP, DEEP // 300, DEEP.astype(float), (DEEP // 300).astype(float)],
        [BRIGHT / 255, BRIGHT > 99],
        [DRAWS[0] * 1e-3, DRAWS[1] * 1e3],
    ],
)
def test_copies_on_one_scale_and_dark_or_flat_pictures_are_ordinary(signals):
    assert len(read(signals)) == len(signals)


def test_a_model_in_other_units_than_the_signals_is_in_doubt():
    shallow, deep = (gt.fit(image, "wiener").model for image in (BRIGHT, DEEP))
    for image, model in (DEEP, shallow), (BRIGHT / 255, shallow), (BRIGHT, deep):
        one_doubt(lambda image=image, model=model: gt.score(image, model), "the model was fitted to .* other units")
    one_doubt(lambda: gt.statistics(DEEP, shallow), "other units")
    one_doubt(lambda: gt.compare([shallow], [DEEP, DEEP.T]), "other units")

    gt.compare([shallow], DEEP, bits=False)
    dark = gt.fit(BRIGHT // 30, "wiener").model
    for image, model in (BRIGHT // 200, shallow), (BRIGHT * 0.03, shallow), (BRIGHT, dark), (DEEP // 300, deep):
        assert np.isfinite(gt.score(image, model))


@pytest.mark.parametrize("door", [read, DOORS["compare"]])
def test_a_named_pipe_is_skipped_and_never_opened(tmp_path, door):
    np.save(tmp_path / "a", DRAWS[0])
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.warns(gt.SkippedFileWarning, match=r"pipe\.csv: it is a pipe"):
        door(tmp_path)


def test_a_file_that_is_listed_twice_counts_twice_and_is_named(tmp_path):
    np.save(tmp_path / "a", DRAWS[0])
    assert len(one_doubt(lambda: read([tmp_path, tmp_path / "a.npy"]), r"a\.npy is listed more than once")) == 2
    (tmp_path / "b.npy").symlink_to("a.npy")
    one_doubt(lambda: read(tmp_path), r"b\.npy is listed more than once")


def test_a_readers_warning_comes_once_with_the_files_name(tmp_path, monkeypatch):
    def read_with_a_warning(path, **options):
        for _ in range(2):
            warnings.warn("an odd header", RuntimeWarning, stacklevel=1)
        return gt.files.read_signal(path, **options)

    monkeypatch.setattr(_reading, "read_signal", read_with_a_warning)
    monkeypatch.setattr("gsmtree.fitting._collection.read_signal", read_with_a_warning)
    for k in range(20):
        np.save(tmp_path / f"{k:02}", DRAWS[0] + k)
    with pytest.warns(RuntimeWarning) as caught:
        gt.fit(tmp_path, "wiener")
    assert [str(w.message) for w in caught] == [f"{tmp_path}/{k:02}.npy: an odd header" for k in range(20)]


def test_recording_leaves_the_warnings_of_other_threads_alone():
    raised = []

    def elsewhere():
        try:
            warnings.warn("there", stacklevel=1)
        except UserWarning as error:
            raised.append(error)

    filters = list(warnings.filters)
    with recorded_warnings() as recorded:
        thread = threading.Thread(target=elsewhere)
        thread.start()
        thread.join()
        warnings.warn("here", stacklevel=1)
    assert [str(warning) for warning in (*recorded, *raised)] == ["here", "there"]
    assert warnings.filters == filters


def test_each_piece_of_each_column_of_a_file_is_loaded_as_it_was_found(tmp_path):
    table = RECORDING[:40].copy()
    table[10, 1] = np.nan
    np.save(tmp_path / "a", table)
    with pytest.warns(gt.MissingDataWarning, match="1 missing samples; 39 between them"):
        members = sorted(read(tmp_path, channel_axis=1), key=lambda member: member.size)
    for member, expected in zip(members, [table[:10, 1], table[11:, 1], table[:, 0]], strict=True):
        assert_array_equal(member.load(), expected)
        assert_allclose(member.spread, expected.std())


def test_the_fit_command_replaces_no_file_of_an_input_folder_nor_its_checkpoint(tmp_path, capsys):
    np.save(tmp_path / "a", DRAWS[0])
    np.savez(tmp_path / "raw", DRAWS)
    before = (tmp_path / "raw.npz").read_bytes()
    assert main(["fit", str(tmp_path), "-o", str(tmp_path / "raw.npz"), "--model", "wiener"]) == 2
    assert "raw.npz is an input" in capsys.readouterr().err
    assert (tmp_path / "raw.npz").read_bytes() == before
    output = str(tmp_path / "checkpoint.npz")
    assert main(["fit", str(tmp_path / "a.npy"), "-o", output, "--checkpoint", str(tmp_path)]) == 2
    assert "is the fit's checkpoint" in capsys.readouterr().err


def test_the_order_of_the_members_depends_on_their_content_alone():
    forwards, backwards = (np.array([member.load() for member in read(list(rows))]) for rows in (DRAWS, DRAWS[::-1]))
    assert_array_equal(forwards, backwards)


def test_a_file_that_changes_after_it_was_checked_is_refused(tmp_path):
    np.save(tmp_path / "a", DRAWS[0])
    (member,) = read(tmp_path)
    member.load()
    np.save(tmp_path / "a", DRAWS[1].astype(np.float32))
    with pytest.raises(ValueError, match=r"a\.npy: the file changed"):
        member.load()
