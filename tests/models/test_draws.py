import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree.models import MAR, Abs, AlphaStable, Cascade, Exp, Power, SymmetrisedGamma
from tests.oracles import dense_prior, random_covariance


def assert_mean(values, expected):
    """Independent draws run along the first axis."""
    assert (np.abs(values.mean(axis=0) - expected) < 4.5 * values.std(axis=0) / np.sqrt(len(values))).all()


def test_x_has_the_processs_covariance_and_c_has_none_between_nodes(rng):
    tree, A, Q, root = gt.Tree.binary(3), np.array([[0.7, 0.3], [-0.2, 0.5]]), *random_covariance(rng, 2, 2) / 3
    x, _, c = (
        part.reshape(50_000, -1) for part in Cascade(Exp(0.4), process=MAR(A, Q, root=root)).draw(tree, 2, 50_000)
    )
    assert_mean(x[:, :, None] * x[:, None], dense_prior(tree, A, Q, root))
    assert_mean((c[:, :, None] * c[:, None])[:, ~np.eye(14, dtype=bool)], 0)


def test_x_decorrelates_with_tree_distance():
    x = Cascade(mu=0.8).draw(gt.Tree.binary(3), n=50_000).x[..., 0]
    assert_mean(x[:, [3]] * x[:, [3, 1, 4, 2, 6]], 0.8 ** np.arange(5))


@pytest.mark.parametrize(
    ("h", "kurtosis"), [(Exp(0.4), 3 * np.exp(0.64)), (Abs(), 9), (Power(1), 18), (SymmetrisedGamma(2), 4.5)], ids=repr
)
def test_variance_by_level_and_kurtosis_match_theory(h, kurtosis):
    draws = Cascade(h, mu=0.9, P_u=4.0, gamma=0.75).draw(gt.Tree.chain(4), n=200_000)
    variance = 4 * 4 ** (-0.75 * np.arange(4))
    assert_mean(draws.c[..., 0] ** 2, variance)
    assert_mean(draws.c[..., 0] ** 4, kurtosis * variance**2)
    assert_allclose(draws.c[:9], h(draws.x[:9].astype(np.float32)) * draws.u[:9], rtol=1e-4)


def test_u_has_the_given_covariance(rng):
    P_u = random_covariance(rng, 3, 2)
    u = Cascade(P_u=P_u).draw(gt.Tree.chain(2), 3, 50_000).u
    assert_mean(u[..., None] * u[..., None, :], P_u)


def test_a_signal_is_the_inverse_transform_of_the_trees_draw():
    haar, model = gt.Wavelet("haar", 3, boundary="periodic"), Cascade(gamma=1.0, lowpass=(100, 0))
    signal = gt.sample(model, (16, 24), seed=5, transform=haar)
    c = haar.forward(signal)
    assert_allclose(c.values, model.draw(c.tree, 3, seed=5).c[0], atol=1e-3)
    assert signal.mean() == pytest.approx(100)


@pytest.mark.long
@pytest.mark.parametrize("h", [Exp(), Power(0.2), Abs(), AlphaStable(1.2), jax.nn.softplus], ids=lambda h: str(h)[:12])
@pytest.mark.parametrize(
    ("shape", "transform"), [((1,), None), ((1001,), "db4"), ((33, 48), None), ((20, 9), "steerable")]
)
def test_the_seed_alone_decides_a_draw(h, shape, transform):
    first, again, other = (gt.sample(Cascade(h), shape, seed=seed, n=9, transform=transform) for seed in (1, 1, 2))
    assert (first.shape, first.dtype) == ((9, *shape), np.float32)
    assert np.isfinite(first).all()
    assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": (4, 4, 4)}, "1 or 2 sides"),
        ({"shape": (4, 0)}, "each side of shape"),
        ({"seed": -1}, "seed must be 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gt.sample("cascade", **{"shape": 8, **arguments})
