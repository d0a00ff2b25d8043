"""The estimate of a signal from a linear measurement of it."""

import functools

import numpy as np
from tqdm import tqdm

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._denoiser import Denoiser
from gsmtree.restoring._errors import Errors
from gsmtree.restoring._measurement import Measurement
from gsmtree.restoring._splitting import solve
from gsmtree.signals._signal import denoised_sides

_LAST_ACCURACY = 0.05  # of the last steps toward the data
_SHIFTS_OF_DRAWS = 4  # fewer would show their blocks


class RestoredEstimate(Estimate):
    """The iteration runs on a cheap denoiser, and ends with a step of a better one and a step of the full one.

    Parameters
    ----------
    measurement
        The data.
    denoiser
        The prior.
    max_steps
        The iteration stops unconverged after so many.
    progress
        Whether to show a bar of the steps, and later of the draws behind the error bars; None, on a terminal.

    Attributes
    ----------
    whole
        The mean in the measurement's units, with any margin that the user is not given.
    """

    def __init__(self, measurement: Measurement, denoiser: Denoiser, max_steps: int, progress: bool | None) -> None:
        self._measurement = measurement
        self._denoiser = denoiser
        self._hides_bars = None if progress is None else not progress  # None lets tqdm look for a terminal

        with tqdm(unit="step", leave=False, disable=self._hides_bars) as bar:
            self._solution = solve(measurement, denoiser, max_steps, bar.update)
            r, s, rho, u, report, _ = self._solution
            for better in denoiser.with_fewer_shifts(), denoiser:
                self._last_pass = better.estimate(r, s)
                x = denoiser.in_own_units(self._last_pass.mean).reshape(r.shape)
                z, u, _ = measurement.step(2 * x - r, rho, u, _LAST_ACCURACY)
                r = r + z - x
                bar.update()

        self.whole = z
        self.mean = self._for_user(self.whole)
        self.reports = [*self._last_pass.reports, report]

    def std(self) -> Channels:
        return self._for_user(np.sqrt(self._errors.variance(self._hides_bars)))

    def errors(self, generators: Generators) -> Draws:
        return np.stack([self._for_user(self._errors.draw(rng)) for rng in generators])

    def premultiplier(self) -> Maps | None:
        maps = self._last_pass.premultiplier()
        if maps is None:
            return None
        H = self._measurement.H
        shown = maps.reshape(*maps.shape[:3], *H.sides)[:, :, :, *H.window]
        return shown.reshape(*maps.shape[:3], *denoised_sides(shown.shape[3:]))

    @functools.cached_property
    def _errors(self) -> Errors:
        return Errors(self._measurement, self._denoiser.for_many_passes(_SHIFTS_OF_DRAWS), self._solution, self.whole)

    def _for_user(self, x: Unknowns) -> Channels:
        return self._denoiser.in_users_units(x[:, *self._measurement.H.window])
