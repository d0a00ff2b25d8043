"""A posterior in the signal's own domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import generator, whole_number
from gsmtree.denoising._estimate import Estimate
from gsmtree.inference import Report, Solver
from gsmtree.models import Model
from gsmtree.signals import Signal
from gsmtree.transforms import Transform


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What `infer` returns. Each array is computed when it is first asked for.

    Attributes
    ----------
    sigma
        The noise level that was used: a float, or an array if the channels differ.
    model, transform, solver
        What made the estimate. The model is the one that ran, with any unset parameters still unset.
    """

    sigma: float | NDArray[np.float64]
    _signal: Signal
    _estimate: Estimate
    model: Model
    transform: Transform
    solver: Solver

    @property
    def method(self) -> dict[str, str]:
        """The "model", "transform" and "solver" as short texts, for a log or a caption."""
        return {"model": self.model.label, "transform": repr(self.transform), "solver": repr(self.solver)}

    @property
    def reports(self) -> list[Report]:
        """The solver's account of its steps, one for each channel."""
        return self._estimate.reports

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance."""
        return all(report.converged for report in self.reports)

    @cached_property
    def mean(self) -> NDArray:
        """The denoised signal."""
        return self._signal.restore(self._estimate.mean)

    @cached_property
    def std(self) -> NDArray:
        """The root of the expected squared error of `mean`, at each sample."""
        return self._signal.restore(self._estimate.std())

    @cached_property
    def premultiplier(self) -> NDArray | None:
        """A cascade's estimated x laid over the signal, with shape (levels, d, *y.shape); None for other models.

        Levels run from the coarsest. With channels, the channel axis runs over their principal components.
        """
        maps = self._estimate.premultiplier()
        return None if maps is None else self._signal.restore(maps)

    def sample(self, n: int = 1, seed: int = 0) -> NDArray:
        """Draws of the clean signal, with shape (n, *y.shape). The same seed gives the same draws."""
        generators = generator(seed).spawn(whole_number("n", n))
        return self._signal.restore(self._estimate.mean + self._estimate.errors(generators))

    def __repr__(self) -> str:
        method = ", ".join(f"{part}={text}" for part, text in self.method.items())
        return f"Posterior(shape={self.mean.shape}, sigma={self.sigma}, converged={self.converged}, {method})"
