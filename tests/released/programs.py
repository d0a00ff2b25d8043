"""Programs written against release 0.1.0. Run with that release on the path, this file records what they give."""

import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import gsmtree as gt
from gsmtree import inference, models, nodewise
from tests.released import plug_ins

HAAR = gt.Wavelet("haar", levels=3, boundary="periodic")
STEPS = 8 * np.sign(np.sin(np.arange(256) ** 1.5 / 90))
NOISY = STEPS + np.random.default_rng(0).standard_normal(256)
STORED = {
    "rule": plug_ins.Garrote(2.0),
    "prior": plug_ins.Secant(3.0),
    "cascade": models.Cascade(plug_ins.Softplus(0.7), mu=0.8),
    "counts": plug_ins.Counts(rate=2.0),
    "gaussian": plug_ins.GaussianTree(3.0),
    "states": plug_ins.TwoStates(np.array([0.5, 30.0])),
}


def posterior(model, **options):
    post = gt.infer(NOISY, 1.0, model=model, **{"transform": HAAR, **options})
    return np.stack([post.mean, post.std, post.sample(seed=1)[0]])


def rule():
    return gt.denoise(NOISY, 1.0, model=plug_ins.Garrote(), transform=HAAR)


def prior():
    return posterior(STORED["prior"])


def nonlinearity():
    return gt.denoise(NOISY, 1.0, model=STORED["cascade"], transform=HAAR, solver="grid")


def observed_process():
    tree = gt.Tree.binary(4)
    counts = STORED["counts"].draw(tree, seed=2)[1]
    return inference.Grid().solve(STORED["counts"], gt.Coefficients(tree, counts)).mean


def latent_gaussian():
    return gt.denoise(NOISY, 1.0, model=STORED["gaussian"], transform=HAAR, solver="newton")


def discrete_states():
    return posterior(STORED["states"])


def discrete_fit(checkpoint=None, max_passes=100):
    return gt.fit(NOISY, plug_ins.TwoStates(), transform=HAAR, checkpoint=checkpoint, max_passes=max_passes)


def discrete_states_fitted():
    return discrete_fit().model.variances


def transform_and_solver():
    return posterior("wiener", transform=plug_ins.Pairs(), solver=plug_ins.Halving())


def draws():
    return np.stack([gt.sample(STORED[name], 64, transform=HAAR, seed=3) for name in ("cascade", "gaussian", "states")])


def learner_and_search():
    learner = plug_ins.Averaging()
    sums = learner.e_step(0.0)([HAAR.forward(NOISY)])
    point = learner.told(learner.first_search(), learner.plus(sums, sums), 0.0)
    slope = inference.Slope(value=1.0, gradient=np.array([0.5, -0.2]), curvature=np.eye(2), nodes=1.0)
    search = inference.Search.at_origin(2).told(slope, tolerance=1e-6, trust_value=True)
    return np.hstack([point.trial, search.trial, search.stuck, inference.leashed(np.eye(2)).ravel()])


def passes_over_levels():
    ladder = nodewise.Ladder.of(gt.Tree.binary(3))
    parents = [jnp.asarray(parent[0]) for parent in ladder.parent]
    ones = [
        jnp.ones((len(flight), 1, 1, parent.shape[-1])) for flight, parent in zip(ladder.flights, parents, strict=True)
    ]
    sizes = nodewise.climb(lambda inbox, one: (inbox + one, inbox + one), parents, ones)
    depths = nodewise.descend(lambda above, one: (above + one, above + one), jnp.zeros(1), parents, ones)
    return np.concatenate([np.ravel(level) for level in [*sizes, *depths]])


PROGRAMS = [
    rule,
    prior,
    nonlinearity,
    observed_process,
    latent_gaussian,
    discrete_states,
    discrete_states_fitted,
    transform_and_solver,
    draws,
    learner_and_search,
    passes_over_levels,
]

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    np.savez_compressed(folder / "results.npz", **{program.__name__: program() for program in PROGRAMS})
    for name, model in STORED.items():
        gt.save(model, folder / f"model-{name}.npz")
    with warnings.catch_warnings(action="ignore", category=gt.ConvergenceWarning):
        discrete_fit(checkpoint=folder, max_passes=3)
