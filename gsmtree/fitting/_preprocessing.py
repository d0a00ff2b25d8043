"""How each signal of a collection becomes coefficients: it is scaled, given a noise level, and transformed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.fitting._noise import SharedNoise
from gsmtree.signals import estimate_sigma, rounding_sigma
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_NOISE_FLOOR = 1e-6  # of the unit: flat areas with no noise at all would send x to minus infinity


@dataclass(frozen=True)
class Preprocessing:
    """The settings that are the same for every signal of a collection.

    Attributes
    ----------
    transform
        None if the members are coefficients already.
    sigma
        The noise level in the signals' own units, or None to estimate it in each.
    unit
        The signals' pooled standard deviation. All values are divided by it, which keeps float32 in range.
    keeps_borders
        Whether the transform is taken as it is, and not in its form `for_fitting`.
    noise
        The noise, if it is not white and even. It then stands in for `sigma`.
    """

    transform: Transform | None
    sigma: float | None
    unit: float
    keeps_borders: bool = False
    noise: SharedNoise | None = None

    @classmethod
    def of(
        cls,
        members: Sequence[Member],
        transform: Transform,
        sigma: float | None,
        keeps_borders: bool = False,
        noise: SharedNoise | None = None,
    ) -> Preprocessing:
        """The settings for these members, which are all of one kind."""
        unit = _pooled_deviation(members)
        if not members[0].is_on_tree:
            return cls(transform, sigma if noise is None else noise.sigma, unit, keeps_borders, noise)
        if sigma != 0:
            raise ValueError(f"sigma must be left at 0 for Coefficients, which carry their own noise, got {sigma}")
        return cls(None, sigma, unit)

    def coefficients(self, member: Member) -> Coefficients:
        """Read a member, and give its coefficients in the collection's unit."""
        if isinstance(member.source, Coefficients):
            return self._rescaled(member.source)
        assert self.transform is not None  # a collection is all of one kind
        signal = member.load()
        return self.transformed(signal, self.sigma_of(signal), self.transform)

    def basis_for(self, shape: tuple[int, ...]) -> Transform:
        """The transform that makes the coefficients of a signal of this shape."""
        assert self.transform is not None
        return self.transform if self.keeps_borders else self.transform.for_fitting(shape)[0]

    def sigma_of(self, signal: NDArray) -> float:
        """A signal's noise level, in its own units. It is never under that of the signal's rounding."""
        sigma = estimate_sigma(signal) if self.sigma is None else self.sigma
        rounding = float(f"{rounding_sigma(signal):.4g}")  # to four digits, so that like signals can share a batch
        return max(sigma, rounding, _NOISE_FLOOR * self.unit)

    def transformed(self, signal: NDArray, sigma: float, transform: Transform) -> Coefficients:
        """The coefficients of a signal with this noise level, in the collection's unit."""
        if not self.keeps_borders:
            transform, window = transform.for_fitting(signal.shape)
            signal = signal[window]
        if self.noise is not None:
            signal = self.noise.evened(signal)
        y = transform.forward(signal / self.unit, sigma / self.unit)
        if self.noise is not None and not self.noise.noise.is_white:
            covariances, _ = transform.coloured_noise(y, self.noise.noise.power)
            y = y.replace(noise=covariances * (sigma / self.unit) ** 2)
        return y.replace(unit=self.unit)

    def rest_sigma(self, y: Coefficients, sigma: float, transform: Transform) -> float:
        """In the collection's unit: the white noise that would put as much in the rest as this noise does."""
        if self.noise is None or self.noise.noise.is_white:
            return sigma / self.unit
        _, variance = transform.coloured_noise(y, self.noise.noise.power)
        return sigma / self.unit * math.sqrt(variance)

    def _rescaled(self, y: Coefficients) -> Coefficients:
        factor = y.unit / self.unit
        noise = y.noise * factor**2 + _NOISE_FLOOR**2 * np.eye(y.d)
        return y.replace(values=y.values * factor, noise=noise, unit=self.unit)


def _pooled_deviation(members: Sequence[Member]) -> float:
    """The root of the members' mean variance, weighted by their sizes. `hypot` keeps the squares from overflowing."""
    norms = [member.spread * member.size**0.5 for member in members]
    samples = sum(member.size for member in members)
    return math.hypot(*norms) / samples**0.5
