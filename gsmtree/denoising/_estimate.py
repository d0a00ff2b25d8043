"""The interface of the layers of denoising, and the method that they run.

The innermost layer estimates a complete signal in Gaussian noise. Each other layer reduces a harder
problem to the one inside it, and carries the results back. So every model gets all of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Shaped

from gsmtree.inference import Report, Solver
from gsmtree.models import Model
from gsmtree.signals import Noise
from gsmtree.transforms import Transform

Channels = Float[np.ndarray, "channels *sides"]
PerChannel = Float[np.ndarray, "channels"]
Draws = Float[np.ndarray, "draws channels *sides"]
Maps = Float[np.ndarray, "levels d channels *sides"]
Generators = Sequence[np.random.Generator]

EFFORTS = ("fast", "normal", "high")


@dataclass(frozen=True)
class Method:
    """How to denoise.

    Attributes
    ----------
    model, transform, solver
        The prior, the transform whose coefficients it describes, and what computes their posterior.
    noise
        The noise. The inner layers take its spectra and its mixing, and are given its level apart.
    tile_side
        At most about the square of this many samples are solved at once.
    effort
        One of `EFFORTS`.
    """

    model: Model
    transform: Transform
    solver: Solver
    noise: Noise
    tile_side: int
    effort: str = "normal"

    def with_fewer_shifts(self) -> "Method":
        """A cheaper method, for the steps of an iteration. Only the last pass looks for repeats."""
        effort = "normal" if self.effort == "high" else self.effort
        return replace(self, transform=self.transform.with_fewer_shifts(), effort=effort)


class Estimate(ABC):
    """What one layer knows of the clean signal, in the units of the channels that it was given.

    Attributes
    ----------
    mean
        The estimate itself. It is computed when the layer is made, and all else on request.
    reports
        The solver's account of its steps, for each principal component of the channels.
    """

    mean: Channels
    reports: list[Report]

    @abstractmethod
    def std(self) -> Channels:
        """The root of the mean's expected squared error, as a new array."""

    @abstractmethod
    def errors(self, generators: Generators) -> Draws:
        """For each generator, a posterior draw less the mean, in a new array."""

    @abstractmethod
    def premultiplier(self) -> Maps | None:
        """A cascade's x laid over the signal, or None for another model."""


def over_samples(
    values: Shaped[np.ndarray, "channels"],
    channels: Channels,
) -> Shaped[np.ndarray, "channels *#sides"]:
    """One value for each channel, shaped to broadcast over the channels' samples."""
    ones = (1,) * (channels.ndim - 1)
    return values.reshape(-1, *ones)


def one_if_alike(values: PerChannel) -> float | PerChannel:
    """A single number, if every channel has the same."""
    return float(values[0]) if len(set(values)) == 1 else values
