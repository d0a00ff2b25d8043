"""How often `goodness_of_fit` passes a true model, and how often it fails a wrong one.

python -m benchmarks.checking [--trials N] [--replicates R]
"""

import argparse
from collections.abc import Callable

import numpy as np

import gsmtree as gt
from gsmtree import models

HAAR = gt.Wavelet("haar", levels=4, boundary="periodic")
CASCADE = models.Cascade(models.Exp(0.65), mu=0.9, P_u=100.0, gamma=1.0, transform="sym4")
STATES = models.HiddenMarkovTree(
    variances=[1.0, 100.0], transitions=[[0.9, 0.1], [0.2, 0.8]], root=[0.5, 0.5], transform=HAAR
)
LAPLACE = models.Laplace(0.2, transform=HAAR)

# From a generator of random numbers: the signals, the model to check, and their sigma.
Case = Callable[[np.random.Generator], tuple[list[np.ndarray], models.Model, float]]


def draws(model: models.Model, shapes: list, rng: np.random.Generator, sigma: float = 0.0) -> list[np.ndarray]:
    clean = [gt.sample(model, shape, seed=int(rng.integers(2**31))) for shape in shapes]
    return [signal + sigma * rng.standard_normal(signal.shape) for signal in clean]


def true(model: models.Model, shapes: list, sigma: float = 0.0) -> Case:
    return lambda rng: (draws(model, shapes, rng, sigma), model, sigma)


def rounded(model: models.Model, shapes: list) -> Case:
    return lambda rng: ([signal.round() for signal in draws(model, shapes, rng)], model, 0.0)


def fitted(family: str, source: models.Model, shapes: list) -> Case:
    def case(rng: np.random.Generator) -> tuple[list[np.ndarray], models.Model, float]:
        signals = draws(source, shapes, rng)
        return signals, gt.fit(signals, family, transform=HAAR, progress=False).model, 0.0

    return case


CASES = {
    "true cascade, one signal of 2048": true(CASCADE, [2048]),
    "true cascade, signals of 700 and 1000, which end within a tree": true(CASCADE, [700, 1000]),
    "true cascade, a noisy image of 64x64": true(CASCADE, [(64, 64)], sigma=2.0),
    "true hidden Markov tree, noisy signals of 1000, 333 and 90": true(STATES, [1000, 333, 90], sigma=1.0),
    "true hidden Markov tree, an image of 45x70 in whole numbers": rounded(STATES, [(45, 70)]),
    "true Laplace prior, an image of 32x32": true(LAPLACE, [(32, 32)]),
    "Laplace prior fitted to its own draw of 2048": fitted("laplace-mmse", LAPLACE, [2048]),
    "Laplace prior fitted to a cascade's draw of 2048": fitted("laplace-mmse", CASCADE.fitted_on(HAAR, None), [2048]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=19)
    arguments = parser.parse_args()

    print(f"| Model and data | Passes of {arguments.trials} |\n| --- | --- |")
    for number, (name, case) in enumerate(CASES.items()):
        rng = np.random.default_rng(number)
        passes = 0
        for _ in range(arguments.trials):
            signals, model, sigma = case(rng)
            seed = int(rng.integers(2**31))
            check = gt.goodness_of_fit(
                signals, model, sigma=sigma, replicates=arguments.replicates, seed=seed, progress=False
            )
            passes += check.ok
        print(f"| {name} | {passes} |", flush=True)


if __name__ == "__main__":
    main()
