"""A fit and a score say what made them, and use no input wrongly in silence. Any warning not expected is an error."""

import json
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
import pywt.data
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree.fitting import gather, open_workers
from gsmtree.models import Cascade, Exp, Power, Wiener
from tests.plug_ins.house_priors import Seen

HAAR = gt.Wavelet("haar", 3, boundary="periodic")
PHOTOS = [pywt.data.camera(), pywt.data.ascent(), pywt.data.aero()]
CROPS = [photo[100:164, 200:264].astype(float) for photo in PHOTOS]
LINE = np.random.default_rng(0).normal(size=256)
ON_TREE = gt.Coefficients(gt.Tree.binary(4, roots=4), LINE[:60])
LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


def spoiled(value):
    """The crops, with this value at one pixel of the second."""
    crops = [crop.copy() for crop in CROPS]
    crops[1][16, 24] = value
    return crops


def read(signals):
    with open_workers() as workers:
        return gather(signals, workers)


@pytest.mark.long
def test_a_fit_names_its_method_and_the_transform_that_it_ran_on():
    fit = gt.fit(LINE, "wiener", transform=gt.CycleSpun(HAAR))
    assert (fit.method, fit.transform, fit.model.transform) == ("histogram", HAAR, gt.CycleSpun(HAAR))

    fit = gt.fit(ON_TREE, Seen(), tolerance=1e-2)
    assert (fit.method, fit.transform) == ("grid", None)


def test_a_score_names_its_method_model_and_transform():
    score = gt.score(LINE, "wiener", transform=HAAR)
    assert (score.method, score.model, score.transform) == ("histogram", "Wiener", repr(HAAR))
    assert json.loads(json.dumps(vars(score))) == vars(score)
    assert gt.score(ON_TREE, "wiener").transform is None


def test_a_score_can_be_pickled_even_if_its_model_cannot():
    score = gt.score(ON_TREE, Cascade(lambda x: jnp.exp(x / 2)))
    copy = pickle.loads(pickle.dumps(score))
    assert (type(copy), copy, vars(copy)) == (gt.Score, score, vars(score))
    assert copy.method == "grid"


@pytest.mark.long
@pytest.mark.parametrize("sigma", [2.0, None])
def test_sigma_is_not_dropped_in_silence_by_a_model_that_holds_its_own_noise(sigma):
    plain = gt.fit(LINE, Seen(), transform=HAAR, tolerance=1e-2)
    with pytest.warns(UserWarning, match=f"sigma={sigma} has no effect on the likelihood of Seen") as from_fit:
        noisy = gt.fit(LINE, Seen(), transform=HAAR, tolerance=1e-2, sigma=sigma)
    with pytest.warns(UserWarning, match="has no effect") as from_score:
        gt.score(LINE, plain.model, sigma=sigma)
    assert noisy.model.mu == plain.model.mu
    assert [warning.filename for warning in [*from_fit, *from_score]] == [__file__] * 2


@pytest.mark.parametrize("value", [-9999, 65535, 1e30, -LARGEST_FLOAT32])
def test_an_absurd_value_is_left_out_of_a_fit_and_a_score_as_a_gap_is(value):
    with pytest.warns(gt.MissingDataWarning):
        model = gt.fit(spoiled(np.nan), "wiener", transform=HAAR).model
    with pytest.warns(gt.MissingDataWarning):
        bits = gt.score(spoiled(np.nan), model)

    message = r"signals\[1\]: 1 of 4096 samples, such as .* taken for no data"
    with pytest.warns(gt.AmbiguousInputWarning, match=message) as from_fit:
        found = gt.fit(spoiled(value), "wiener", transform=HAAR).model
    with pytest.warns(gt.AmbiguousInputWarning, match=message) as from_score:
        assert gt.score(spoiled(value), model) == bits

    assert_array_equal(found.variance, model.variance)
    assert_allclose(found.variance[-1], gt.fit(CROPS, "wiener", transform=HAAR).model.variance[-1], rtol=0.2)
    assert [warning.filename for warning in [*from_fit, *from_score]] == [__file__] * 2


def test_an_absurd_value_in_a_file_is_left_out_each_time_that_it_is_read(tmp_path):
    np.save(tmp_path / "a.npy", spoiled(-9999)[1].astype(np.int16))
    with pytest.warns(gt.AmbiguousInputWarning, match=r"a\.npy: 1 of 4096 samples, such as -9999"):
        members = read(tmp_path)
    assert min(member.load().min() for member in members) >= 0


def test_a_signal_with_nothing_left_between_its_absurd_values_is_refused():
    with pytest.raises(ValueError, match="-9999 was taken for no data"):
        read(np.where(np.arange(256) % 4, LINE, -9999))


@pytest.mark.parametrize(
    "signal",
    [np.full((64, 64), -9999.0), np.full((64, 64), 1e30), 1e30 * np.eye(64), spoiled(1e10)[1]],
    ids=["all -9999", "all 1e30", "two values", "too near to be sure of"],
)
def test_a_signal_that_dwarfs_the_others_is_named(signal):
    with pytest.warns(gt.AmbiguousInputWarning, match=r"signals\[3\] holds the value .* dominate"):
        read([*CROPS, signal])


def test_an_absurd_coefficient_is_named():
    y = gt.Coefficients(ON_TREE.tree, np.append(LINE[:59], -9999))
    with pytest.warns(gt.AmbiguousInputWarning, match="holds -9999"):
        gt.score(y, Wiener(1.0))


def test_ordinary_collections_are_used_whole_and_without_a_warning(rng):
    night_sky = rng.integers(0, 12, (64, 64))
    night_sky[::16, ::16] = 255
    step_with_rounding_errors = (np.arange(256) > 200) + 1e-17 * LINE
    narrow_pulse = np.exp(-(np.arange(-30.0, 30) ** 2))
    collections = [
        PHOTOS,
        [257 * photo.astype(np.uint16) for photo in PHOTOS],
        [night_sky, np.zeros((64, 64), int), np.full((64, 64), 255)],
        [step_with_rounding_errors, narrow_pulse, LINE],
        [pywt.data.ecg()],
        [1e-20 * LINE, 2e-20 * LINE],
        [1e20 * LINE, 2e20 * LINE],
        list(rng.standard_cauchy((50, 256))),
        list(gt.sample(Cascade(Exp(1.5)), 256, n=50, transform=HAAR)),
        list(gt.sample(Cascade(Power(3)), 256, n=50, transform=HAAR)),
    ]
    for signals in collections:
        assert len(read(signals)) == len(signals)
