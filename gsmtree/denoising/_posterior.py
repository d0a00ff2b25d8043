"""A posterior in the signal's own domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.denoising._components import Components
from gsmtree.inference import Report, TreePosterior
from gsmtree.signals import Signal
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """What `infer` returns. Each array is computed when it is first asked for.

    Attributes
    ----------
    sigma
        The noise level that was used: a float, or an array if the channels differ.
    """

    sigma: Any
    _signal: Signal
    _components: Components
    _transform: Transform
    _solved: list[tuple[Coefficients, TreePosterior]]

    @property
    def reports(self) -> list[Report]:
        """The solver's account of its steps, one for each channel."""
        return [posterior.report for _, posterior in self._solved]

    @property
    def converged(self) -> bool:
        """Whether the solver met its tolerance."""
        return all(report.converged for report in self.reports)

    @cached_property
    def mean(self) -> NDArray:
        """The denoised signal."""
        return self._signal.restore(self._mean)

    @cached_property
    def std(self) -> NDArray:
        """The root of the expected squared error of `mean`, at each sample."""
        variances = [self._transform.error_variance(y, posterior) for y, posterior in self._solved]
        return self._signal.restore(self._components.mix_variances(variances))

    @cached_property
    def premultiplier(self) -> NDArray | None:
        """A cascade's estimated x laid over the signal, with shape (levels, d, *y.shape); None for other models.

        Levels run from the coarsest. With channels, the channel axis runs over their principal components.
        """
        maps = []
        for y, posterior in self._solved:
            if posterior.premultiplier is None:
                return None
            maps.append(self._transform.maps(y, posterior.premultiplier))
        return self._signal.restore(np.stack(maps, axis=2))

    def sample(self, n: int = 1, seed: int = 0) -> NDArray:
        """Draws of the clean signal, with shape (n, *y.shape). The same seed gives the same draws."""
        n, rng = whole_number("n", n), np.random.default_rng(whole_number("seed", seed, least=0))
        draws = (self._mean + self._components.mix([self._error(rng, *s) for s in self._solved]) for _ in range(n))
        return np.stack([self._signal.restore(draw) for draw in draws])

    @cached_property
    def _mean(self) -> NDArray[np.float64]:
        # Only the estimated noise goes back through the transform, so the signal keeps every digit that it came with.
        noise = [y.replace(values=y.values - p.mean, rest=np.zeros_like(y.rest)) for y, p in self._solved]
        return self._signal.channels - self._components.mix([self._transform.inverse(c) for c in noise])

    def _error(self, rng: np.random.Generator, y: Coefficients, posterior: TreePosterior) -> NDArray:
        """One component's draw less its mean, driven by white noise that has been through the transform."""
        noise = self._transform.forward(rng.standard_normal(y.shape), sigma=1.0)
        variances, U = np.linalg.eigh(noise.noise)
        whiteners = (U / np.sqrt(np.maximum(variances, 1e-12))[:, None]) @ U.swapaxes(1, 2)
        white = np.concatenate([noise.values[y.tree.nodes(m)] @ W for m, W in enumerate(whiteners)])
        return self._transform.inverse_of_draw(noise.replace(values=posterior.draw(rng, white) - posterior.mean), rng)

    def __repr__(self) -> str:
        return f"Posterior(shape={self.mean.shape}, sigma={self.sigma}, converged={self.converged})"
