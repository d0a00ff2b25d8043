"""The spread of the posterior, under the Gaussian prior that stands in for the model near the estimate.

With that prior's denoiser J at the level s, and the data's precision P = H' R^-1 H / sigma^2, the covariance is

    s^2 J (1 - J + s^2 P J)^-1

A small problem's is computed so. A draw from it is the solution of the same problem with the data replaced by fresh
noise, and the prior's mean by a draw from the prior (Papandreou and Yuille, 2010). A large problem's variances are the
mean squares of such draws, smoothed as far as cross-validation says that they can be.
"""

import math
import warnings

import numpy as np
import scipy.linalg
import scipy.ndimage
from jaxtyping import Float
from tqdm import tqdm

from gsmtree.denoising._estimate import over_samples
from gsmtree.inference import ConvergenceWarning
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._denoiser import Denoiser
from gsmtree.restoring._measurement import Measurement
from gsmtree.restoring._splitting import Solution, settle
from gsmtree.restoring._stand_in import gaussian_stand_in

_MOST_DENSE_UNKNOWNS = 2500
_MOST_GAIN = 1 - 1e-6  # so that what neither the data nor the prior fix has a large variance, and not an infinite one

# The draws behind a large problem's variances hold about this many samples, within these limits on their number.
_DRAWN_SAMPLES = 2**18
_FEWEST_DRAWS = 16
_MOST_DRAWS = 128

_SMOOTHING_WIDTHS = (0, 0.5, 0.7, 1, 1.5, 2, 3, 5, 8)  # the deviations of Gaussian windows, in samples

_LEVEL_OF_DRAWS = 0.5  # times the stand-in's own; their iteration is three times as quick there
_DRAW_TOLERANCE = 0.01  # in levels s
_MOST_STEPS = 300


class Errors:
    """The errors of the estimate x, in the units of its `Measurement`."""

    def __init__(self, measurement: Measurement, denoiser: Denoiser, solution: Solution, x: Unknowns) -> None:
        J, s = gaussian_stand_in(measurement, denoiser, solution, x)
        J.scale_noise(_LEVEL_OF_DRAWS)
        self._measurement = measurement
        self._J = J
        self._s = _LEVEL_OF_DRAWS * s
        self._rho = measurement.rho(self._s**2, exact=solution.is_gaussian)

    def draw(self, rng: np.random.Generator) -> Unknowns:
        measurement = self._measurement.noise_alone(rng)
        prior_noise = self._J.prior_noise(rng).reshape(measurement.shape)

        def denoise(r: Unknowns) -> Unknowns:
            return self._J(r) + prior_noise

        start = np.zeros(measurement.shape)
        settled = settle(measurement, denoise, start, self._rho, _DRAW_TOLERANCE * self._s, _MOST_STEPS)
        if not settled.has_converged:
            message = "a draw did not settle, so error bars and draws may be too narrow where the data say least"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return settled.z

    def variance(self, hides_bar: bool | None) -> Unknowns:
        size = math.prod(self._measurement.shape)
        if size <= _MOST_DENSE_UNKNOWNS:
            return self._dense_variance()

        pairs = int(np.clip(_DRAWN_SAMPLES // size, _FEWEST_DRAWS, _MOST_DRAWS)) // 2
        rng = np.random.default_rng(0)
        halves = np.zeros((2, *self._measurement.shape))
        for count in tqdm(range(2 * pairs), unit="draw", leave=False, disable=hides_bar):
            halves[count % 2] += self.draw(rng) ** 2 / pairs
        return np.stack([_smoothed(first, second) for first, second in zip(*halves, strict=True)])

    def _dense_variance(self) -> Unknowns:
        measurement = self._measurement
        size = math.prod(measurement.shape)
        ones = np.ones(measurement.shape)
        s = over_samples(self._s, ones) * ones
        rho = over_samples(measurement.rho(self._s**2, exact=True), s)

        # Row i of each is its matrix's column i. So they are the transposes, whose solution has the same diagonal.
        J = np.empty((size, size))
        system = np.eye(size)
        for i in range(size):
            column = _MOST_GAIN * self._J(system[i].reshape(s.shape))
            J[i] = column.ravel()
            system[i] += (measurement.normal_product(column) / rho - column).ravel()

        diagonal = scipy.linalg.solve(system, J, overwrite_a=True, overwrite_b=True).diagonal()
        return s**2 * np.maximum(diagonal, 0).reshape(s.shape)


def _smoothed(first: Float[np.ndarray, "*sides"], second: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    """The mean of two estimates of the variances, under the window with which the first best predicts the second."""

    def loss(width: float) -> float:
        predicted = scipy.ndimage.gaussian_filter(first, width) + np.finfo(np.float32).tiny
        return float(np.mean(np.log(predicted) + second / predicted))

    return scipy.ndimage.gaussian_filter((first + second) / 2, min(_SMOOTHING_WIDTHS, key=loss))
