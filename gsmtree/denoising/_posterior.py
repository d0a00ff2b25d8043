"""The posterior of a clean signal, in the form of the user's own array."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import generator, whole_number
from gsmtree.denoising._estimate import Estimate
from gsmtree.inference import Report, Solver
from gsmtree.models import Model
from gsmtree.signals import Noise, Signal
from gsmtree.transforms import Transform


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What is known of the clean signal, given the noisy one `y`. `infer` returns it.

    Each array is computed when it is first asked for. `mean`, `std` and the draws have the units of
    `y`. They are float64 if `y` is, and float32 otherwise.

    Attributes
    ----------
    sigma
        The noise level that was used, whether given or estimated, in the units of `y`. It is a
        float, or an array of one for each channel if they differ. For `Poisson` noise it is the
        read noise. Where the level varies in any other way, it is the root mean square.
    model
        The model that ran. Parameters that it estimates from each signal are still unset in it.
    transform
        The transform whose coefficients the model described.
    solver
        The solver that computed their posterior.
    noise
        The whole description of the noise that was used. It can be printed, plotted and saved, and
        given as `noise` for other signals of the same instrument.
    """

    sigma: float | NDArray[np.float64]
    _signal: Signal
    _estimate: Estimate
    model: Model
    transform: Transform
    solver: Solver
    noise: Noise

    @cached_property
    def mean(self) -> NDArray[np.floating]:
        """The denoised signal, shaped like `y`."""
        return self._signal.restore(self._estimate.mean)

    @cached_property
    def std(self) -> NDArray[np.floating]:
        """The error bars, shaped like `y`: the root of the expected squared error of `mean`.

        They are the model's own, and are too narrow where the signal is unlike the model. In gaps
        they are approximate. A model that has no density has none, and raises TypeError.
        """
        return self._signal.restore(self._estimate.std())

    def sample(self, n: int = 1, seed: int = 0) -> NDArray[np.floating]:
        """Draw clean signals from the posterior. The model must have a density.

        Parameters
        ----------
        n
            How many to draw.
        seed
            The same seed gives the same draws, and a larger `n` only adds to them.

        Returns
        -------
        (n, *y.shape)
            The draws, in the units of `y`.
        """
        generators = generator(seed).spawn(whole_number("n", n))
        draws = self._estimate.mean + self._estimate.errors(generators)
        return self._signal.restore(draws)

    @cached_property
    def premultiplier(self) -> NDArray[np.floating] | None:
        """A cascade's estimated x, laid over the signal; or None for any other model.

        It has the shape (levels, d, *y.shape), with the coarsest level first. If `y` has channels,
        that axis runs over their principal components.
        """
        maps = self._estimate.premultiplier()
        if maps is None:
            return None
        return self._signal.restore(maps)

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance, in every channel and tile."""
        return all(report.converged for report in self.reports)

    @property
    def reports(self) -> list[Report]:
        """The solver's account of its steps: one for each principal component of the channels."""
        return self._estimate.reports

    @property
    def method(self) -> dict[str, str]:
        """The "model", "transform" and "solver" as short texts, for a log or a caption."""
        return {
            "model": self.model.label,
            "transform": repr(self.transform),
            "solver": repr(self.solver),
        }

    def __repr__(self) -> str:
        method = ", ".join(f"{part}={text}" for part, text in self.method.items())
        return f"Posterior(shape={self.mean.shape}, sigma={self.sigma}, converged={self.converged}, {method})"
