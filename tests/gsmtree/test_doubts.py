"""Inputs that contradict what a call assumes get a warning or a refusal, and ordinary ones get neither."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import pywt.data
from hypothesis import given
from hypothesis import strategies as st
from markdown import markdown
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import inference, models
from gsmtree.cli import main
from gsmtree.metrics import peak_of, psnr
from gsmtree.signals import absurd_values
from gsmtree.studies import Outcome
from tests.plug_ins.house_priors import Counts


@pytest.mark.parametrize(
    ("shape", "axis", "advice"),
    [
        ((2000, 2), None, "channel_axis=1"),
        ((3, 1000), None, "channel_axis=0"),
        ((5000, 12), None, "channel_axis=1"),
        ((32, 40, 3), 0, "channel_axis=2"),
        ((3, 32, 40), -1, "channel_axis=0"),
        ((60, 2), 0, "channel_axis=1"),
    ],
)
def test_a_shape_that_most_likely_means_something_else_warns(shape, axis, advice, rng):
    with pytest.warns(gt.AmbiguousInputWarning, match=f"{re.escape(str(shape))}.*pass {advice}") as caught:
        assert gt.denoise(rng.normal(size=shape), 1, model="soft", channel_axis=axis).shape == shape
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((2000, 1), None), ((7, 40), None), ((16, 512), None), ((2000, 2), 1), ((2000, 2, 1), -1), ((20, 20, 31), -1)],
)
def test_an_ordinary_shape_or_one_that_is_spelled_out_does_not_warn(shape, axis, rng):
    assert gt.denoise(rng.normal(size=shape), 1, model="soft", channel_axis=axis).shape == shape


@pytest.mark.filterwarnings("ignore::gsmtree.signals.MissingDataWarning")
@pytest.mark.parametrize("dtypes", [("Float64", "Int64"), ("float64", "boolean"), ("UInt8", "Float32")])
def test_a_data_frame_of_nullable_columns_is_taken_as_its_numbers(dtypes, rng):
    values = rng.integers(2, size=(40, 2)).astype(float)
    values[7, 1] = np.nan
    frame = pd.DataFrame(values, columns=["a", "b"]).astype(dict(zip("ab", dtypes, strict=True)))
    options = {"sigma": 0.3, "model": "wiener"}
    assert_array_equal(gt.denoise(frame, channel_axis=1, **options), gt.denoise(values, channel_axis=1, **options))
    assert_allclose(gt.denoise(frame["b"], **options), gt.denoise(values[:, 1], **options), atol=1e-6)


def test_a_column_of_text_is_named_even_if_it_spells_numbers():
    with pytest.raises(TypeError, match="in column 'site'"):
        gt.denoise(pd.DataFrame({"value": [1.0, 2.0], "site": ["1", "2"]}), channel_axis=1)


def test_a_model_of_the_data_themselves_is_refused():
    with pytest.raises(TypeError, match=r"prior on a clean signal.*Counts.*solve\(model, Coefficients"):
        gt.denoise(np.arange(64.0), 2, model=Counts())


@pytest.mark.long
@pytest.mark.parametrize("shape", [(200,), (5, 40)])
def test_a_model_that_stands_in_for_the_one_asked_for_is_named(shape, rng):
    y = rng.normal(size=shape).cumsum(axis=-1)
    with pytest.warns(gt.SubstitutionWarning, match="BlockTree.*HiddenMarkovTree with 2 states was used"):
        post = gt.infer(y, 1, model="block-tree")
    assert_array_equal(post.mean, gt.denoise(y, 1))
    assert_array_equal(post.mean, gt.denoise(y, 1, model=post.model, transform=post.transform, solver=post.solver))


def test_a_fitted_model_that_must_drop_its_parameters_says_so(rng):
    fitted = models.Wiener(np.ones((3, 3))).replace(contrast=np.ones(3))
    y = rng.normal(size=64).cumsum()
    with pytest.warns(gt.SubstitutionWarning, match="estimated from this signal instead"):
        assert_array_equal(gt.denoise(y, 1, model=fitted), gt.denoise(y, 1, model="wiener"))
    coefficients = gt.Wavelet("haar").forward(y, 1.0)
    with pytest.warns(gt.SubstitutionWarning, match="an unfitted cascade"):
        assert models.get("cascade-photo").for_signal(coefficients).P_u is None


def test_a_posterior_says_what_made_it():
    post = gt.infer(np.arange(40.0), 1, model="soft", transform="db2")
    assert (post.model, post.transform, post.solver) == (models.Soft(), gt.Wavelet("db2"), inference.Pointwise())
    assert all(word in repr(post) for word in ("Soft", "db2", "Pointwise"))


@pytest.mark.long
@pytest.mark.parametrize("model", ["block-tree", "bayes-shrink"])
@pytest.mark.parametrize(("value", "count"), [(-9999, 1), (1e6, 5), (-3.4e38, 1), (1e300, 40)])
def test_an_absurd_value_spoils_nothing_else(model, value, count, photo, rng):
    clean = photo[:64, :64]
    y = clean + 10 * rng.normal(size=clean.shape)
    spoiled = y.copy()
    spoiled[3, :count] = value
    with pytest.warns(gt.AmbiguousInputWarning, match=f"^{count} of 4096 samples, such as {re.escape(f'{value:g}')}"):
        post = gt.infer(spoiled, 10, model=model)
    assert_array_equal(post.mean[3, :count], value)
    assert psnr(clean[4:], post.mean[4:]) > psnr(clean[4:], gt.denoise(y, 10, model=model)[4:]) - 0.1
    if model == "block-tree":
        assert_array_equal(post.std == 0, spoiled == value)
        assert_array_equal(post.sample()[0] == value, spoiled == value)


@pytest.mark.parametrize(("size", "count"), [(24, 1), (600, 150)])
def test_absurd_values_do_not_hide_behind_the_noise_level_that_they_inflate(size, count, rng):
    y = 20 + rng.normal(size=size)
    y[rng.choice(size, count, replace=False)] = -999
    with pytest.warns(gt.AmbiguousInputWarning, match=f"^{count} of {size} samples"):
        post = gt.infer(y, model="wiener")
    assert 0.5 < post.sigma < 1.5
    assert np.abs(post.mean[y > 0] - 20).max() < 3


def test_a_code_is_found_where_it_fills_most_of_the_picture_or_has_a_twin(rng):
    heights = np.where(rng.random(5000) < 0.9, -9999, rng.uniform(0, 3000, 5000))
    assert absurd_values(heights, 5.0).tolist() == [-9999]
    assert absurd_values(np.append(heights, [1e30, np.nan]), 5.0).tolist() == [-9999, 1e30]


def test_stars_steps_and_photographs_hold_no_absurd_value(rng):
    noise, upper = rng.normal(size=4000), np.arange(4000) > 3000
    signals = [noise + 1e6 * (np.arange(4000) % 1500 == 0), noise + 1e5 * upper, np.rint(noise + 1e3 * upper)]
    signals += [255.0 * upper, 1e-17 * noise + upper, rng.standard_cauchy(4000), rng.poisson(0.1, 4000) * 1.0]
    signals += [picture.astype(float) for picture in (pywt.data.camera(), pywt.data.aero(), pywt.data.ecg())]
    assert [absurd_values(signal, 1.0).size for signal in signals] == [0] * len(signals)


@pytest.mark.parametrize(("top", "peak"), [(1023, 1023), (3000, 4095), (4096, 16383), (40000, 65535), (90, 65535)])
def test_the_peak_of_a_cameras_depth_stored_in_16_bits(top, peak):
    assert peak_of(np.array([0, top], np.uint16)) == peak


def test_a_metric_does_not_read_under_a_mask():
    assert np.isnan(psnr(np.ma.array([1.0, 1e9], mask=[0, 1]), [1.0, 2.0]))


def comparison_of(name):
    return gt.Comparison([Outcome(name, name, 1.0, 2.0, 0.5, None, None, 0.1)])


@given(st.text("ab *_&;#<>[]()`|\\!~$\x1b\n\u202e", min_size=1, max_size=12))
def test_a_name_stays_text_in_every_form_of_a_table(name):
    result = comparison_of(name)
    assert all(line.isprintable() for text in (result.table(), result.to_csv()) for line in text.splitlines())
    assert len(list(csv.reader(io.StringIO(result.to_csv())))) == 2
    assert json.loads(result.to_json())[0]["model"] == name


@pytest.mark.parametrize("name", ["*a*", "_a_", "__init__", "[a](b)", "`a`", "a|b"])
def test_markdown_shows_a_name_as_it_is(name):
    assert markdown(comparison_of(name).table(), extensions=["tables"]).count(f"<td>{name}</td>") == 2


def test_entities_and_tags_in_a_name_are_escaped_for_markdown():
    assert r"a\&lt;\<b\>\~\~" in comparison_of("a&lt;<b>~~").table()


def test_the_compare_command_chooses_models_that_suit_1d_signals(tmp_path, capsys, monkeypatch):
    np.save(tmp_path / "line.npy", np.arange(64.0))
    chosen = []
    monkeypatch.setattr(gt, "compare", lambda named, *_, **__: chosen.extend(named) or comparison_of("a"))
    assert main(["compare", str(tmp_path / "line.npy")]) == 0
    assert chosen == ["hmt", "cascade", "bayes-shrink"]
