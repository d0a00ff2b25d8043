"""compare, statistics and the plots."""

import csv
import io
import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import gsmtree as gt
from gsmtree import models, plots
from gsmtree.cli import main
from gsmtree.metrics import ssim
from gsmtree.trees import pairs_apart, pairs_with_parents

WANG = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def folder(photo, tmp_path):
    (tmp_path / "in").mkdir()
    for name, part in ("a.png", photo[:64, :80]), ("b.png", photo[60:124, 70:]):
        Image.fromarray(part.astype(np.uint8)).save(tmp_path / "in" / name)
    return tmp_path / "in"


def test_ssim_is_wangs(photo, rng):
    for clean in photo, photo[50]:
        noisy = clean + 20 * rng.normal(size=clean.shape)
        assert ssim(clean, noisy) == pytest.approx(structural_similarity(clean, noisy, **WANG), abs=1e-10)


def test_compare_measures_each_model_on_the_same_noise(folder, photo):
    contestants = {"prior": "wiener", "oracle": "oracle-wiener", "nothing": lambda y, sigma: y}
    result, clean = gt.compare(contestants, folder, [10, 30], seed=4), photo[60:124, 70:]
    rows = {row.model: row for row in result.rows if row.signal.endswith("b.png") and row.sigma == 30}
    noisy = clean + 30 * np.random.default_rng(5).standard_normal(clean.shape)
    for name, estimate in ("prior", gt.denoise(noisy, 30, model="wiener")), ("nothing", noisy):
        assert rows[name].psnr == pytest.approx(peak_signal_noise_ratio(clean, estimate, data_range=255))
        assert rows[name].ssim == pytest.approx(structural_similarity(clean, estimate, **WANG))
    assert rows["oracle"].psnr > rows["prior"].psnr
    assert (rows["prior"].bits, rows["prior"].bits_kind) == (gt.score(clean, "wiener"), "exact, in sample")
    assert rows["oracle"].bits is rows["nothing"].bits is None
    assert [(row.sigma, row.model) for row in result.means()] == [(s, m) for s in (10, 30) for m in contestants]
    assert result.means()[0].psnr == pytest.approx((result.rows[0].psnr + result.rows[6].psnr) / 2)


def test_names_stay_text_in_every_form():
    result = gt.compare({'=a|"b"\n': lambda y, sigma: y}, {"@x": np.arange(9)}, sigma=0)
    assert list(csv.reader(io.StringIO(result.to_csv())))[1][:2] == ['\'=a|"b"\n', "'@x"]
    assert json.loads(result.to_json())[0] | {"seconds": 0} == result.rows[0]._asdict() | {"psnr": None, "seconds": 0}
    assert result.table().splitlines()[2].startswith('| =a\\|"b"\\n | @x ')


def test_the_compare_command_skips_a_bad_file_and_spares_its_inputs(folder, capsys):
    (folder / "c.csv").write_text("")
    arguments = ["compare", str(folder), "--model", "soft", "--model", "hard", "--sigma", "10,20"]
    assert main([*arguments, "--json", "-o", str(folder.parent / "all.csv")]) == 0
    out, err = capsys.readouterr()
    with (folder.parent / "all.csv").open() as stream:
        assert [float(row["psnr"]) for row in csv.DictReader(stream)] == [row["psnr"] for row in json.loads(out)]
    assert len(json.loads(out)) == 8
    assert "skipped" in err
    assert main([*arguments, "-o", str(folder / "c.csv")]) == 2


def test_statistics_find_a_cascades_moments_and_links():
    model, haar = (
        models.Cascade(models.Exp(0.4), mu=0.9, P_u=[9.0, 4.0, 1.0]),
        gt.Wavelet("haar", 3, boundary="periodic"),
    )
    white = np.random.default_rng(1).normal(size=400_000)
    data, draws = gt.statistics(white, model.fitted_on(haar, None)).values()
    assert_allclose([data.variance, data.kurtosis / 3, 1 + data.persistence], [[1] * 3] * 2 + [[np.nan, 1, 1]], 0.03)
    assert_allclose([draws.variance / [9, 4, 1], draws.kurtosis / 3 / np.exp(0.64)], 1, rtol=0.1)
    children, parents = pairs_with_parents(draws.coefficients)
    assert draws.persistence[-1] == pytest.approx(scipy.stats.spearmanr(abs(children), abs(parents)).statistic)
    assert draws.persistence[-1] > 0.1


def test_the_stats_command_draws_a_sheet(folder, capsys):
    assert main(["stats", str(folder), "--model", "hmt", "-o", str(folder.parent / "sheet.png"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["data"]["kurtosis"][-1] > 5
    assert len(result["model"]["variance"]) == len(result["data"]["variance"])
    with Image.open(result["figure"]) as picture:
        assert picture.width > 1000


@pytest.mark.parametrize("signal", [np.zeros((9, 9)), np.arange(2), np.eye(2)], ids=["flat", "short", "tiny"])
def test_a_sheet_of_next_to_nothing_is_still_drawn(signal):
    assert plots.sheet(gt.statistics(signal)).axes[1].get_title() == "Child given parent"


def test_pairs_leave_out_padding():
    y = gt.Coefficients(gt.Tree.binary(3), np.arange(14).reshape(7, 2), inside=np.arange(7) < 6)
    assert_array_equal(pairs_with_parents(y, entry=1), [[7, 9, 11], [3, 3, 5]])
    assert_array_equal(pairs_apart(y, 2), [[6], [10]])
    assert_array_equal(pairs_apart([y], 0), [[6, 8, 10], [7, 9, 11]])


def test_a_log_histogram_lies_on_its_fitted_family(ax):
    quantiles = scipy.stats.laplace.ppf(np.linspace(0, 1, 400_002)[1:-1])
    data, family, _ = plots.log_histogram(quantiles, [models.GeneralisedGaussian], ax=ax).lines
    for x, density in data.get_data(), family.get_data():
        assert_allclose(density, np.exp(-abs(x)) / 2, rtol=0.06)


def test_a_bow_tie_widens_with_the_parent_and_contours_of_one_multiplier_are_round(ax):
    tree = gt.Tree.binary(2, roots=100_000)
    y = gt.Coefficients(tree, models.Cascade(models.Exp(0.7), mu=0.98, multipliers=1).draw(tree, d=2).c[0])
    widths = plots.bow_tie(y, ax=ax).collections[0].get_array().sum(axis=0)
    assert widths[2] > 2 * widths[15] < widths[-3]
    radii = np.hypot(*plots.joint_contours(y, 0, ax=ax).collections[1].get_paths()[-3].vertices.T)
    assert radii.max() < 1.1 * radii.min()


def test_a_shrinkage_curve_is_the_rule(ax, rng):
    y = gt.Coefficients(gt.Tree.trivial(5000), 8 * rng.normal(size=5000), noise=4.0)
    t, e = plots.shrinkage(models.Soft(1.5), y, ax=ax).lines[0].get_data()
    assert_allclose(e, np.maximum(np.subtract(t, 1.5), 0), atol=1e-6)


def test_pictures_of_a_pyramid_multipliers_and_convergence(photo):
    first, second, third = Figure().subplots(3)
    y = gt.Wavelet("haar", 2).forward(photo[:32, :48])
    assert [image.get_array().shape for image in plots.pyramid(y, ax=first).images] == [(8, 12)] * 3 + [(16, 24)] * 3
    post = gt.infer(np.repeat([0, 50], 64) + np.sin(np.arange(128) ** 2), 1, model="cascade")
    assert abs(plots.multipliers(post, models.Exp(), ax=second).lines[0].get_ydata().argmax() - 64) < 3
    assert (np.diff(plots.convergence(post, ax=third).lines[0].get_ydata()[:3]) < 0).all()


def test_a_tree_is_drawn_without_crossings_and_its_labels_stay_text(ax):
    edges = [("$\\bad{$", "a"), ("$\\bad{$", "b"), ("b", "c"), ("a", "d"), ("a", "e"), ("e", "c")]
    plots.tree(gt.Graph.from_networkx(nx.Graph(edges), "$\\bad{$"), values=np.arange(6), ax=ax)
    assert_allclose(ax.collections[1].get_offsets(), [[1.5, 0], [1, 1], [2.5, 1], [2.5, 2], [0.5, 2], [1.5, 2]])
    ax.figure.savefig(stream := io.BytesIO(), format="svg")
    assert ElementTree.fromstring(stream.getvalue()).tag.endswith("svg")


def unchanged(noisy, sigma):
    return noisy


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sigma", [3, 25.0])
def test_compare_warns_of_a_sigma_that_the_noise_has_no_use_for(photo, sigma):
    (plain,) = gt.compare(unchanged, photo, noise="poisson").rows
    with pytest.warns(UserWarning, match="sigma was not used"):
        (row,) = gt.compare(unchanged, photo, sigma, noise="poisson").rows
    assert row.psnr == plain.psnr


@pytest.mark.parametrize(("flags", "warns"), [([], False), (["--sigma", "25"], True)])
def test_the_compare_command_warns_only_of_a_sigma_that_was_typed(folder, capsys, flags, warns):
    assert main(["compare", str(folder), "--model", "soft", "--noise", "poisson", *flags]) == 0
    assert ("sigma was not used" in capsys.readouterr().err) == warns


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sigma", [[10, 20, 20], [20, 10, 30]])
def test_compare_warns_of_levels_that_seem_to_be_by_channel(photo, sigma):
    colour = np.stack([photo] * 3, axis=-1)
    gt.compare(unchanged, colour, [15, 25, 50], channel_axis=-1)
    with pytest.warns(gt.AmbiguousInputWarning, match="not a level for each channel"):
        gt.compare(unchanged, colour, sigma, channel_axis=-1)


def test_the_table_shows_any_peak_but_255():
    def last_column(table):
        return [line.split("|")[-2].strip() for line in table.splitlines() if "---" not in line]

    ramps = {"a": np.linspace(0, 100, 64), "b": np.linspace(0, 180, 64)}
    result = gt.compare(unchanged, ramps)
    assert result.peaks == {"a": 100, "b": 180}
    assert last_column(result.table()) == ["peak", "100 to 180"]
    assert last_column(result.table(each=True)) == ["peak", "100", "180"]
    assert last_column(gt.compare(unchanged, ramps, peak=1).table()) == ["peak", "1"]
    assert "peak" not in gt.compare(unchanged, ramps, peak=255).table()
