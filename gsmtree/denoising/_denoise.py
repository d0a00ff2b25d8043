"""Denoise a signal, or infer its whole posterior."""

import warnings
from dataclasses import dataclass

from numpy.typing import ArrayLike, NDArray

from gsmtree import models
from gsmtree.denoising._components import Components
from gsmtree.denoising._posterior import Posterior
from gsmtree.inference import ConvergenceWarning, Solver, as_solver
from gsmtree.models import Model
from gsmtree.signals import Signal, sigma_by_channel
from gsmtree.transforms import Transform, first_transform

_DEFAULT_MODEL = "cascade"


def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
) -> NDArray:
    """Estimate the clean signal under white Gaussian noise.

    Parameters
    ----------
    y
        A 1-D or 2-D array of any real dtype, plus channels. Nothing is rescaled or clipped.
    sigma
        The noise's standard deviation in the units of `y`, or one for each channel. None estimates it.
    model
        A model, or a name from `models.available()`. None is the best general one.
    transform
        A transform or its name. By default, the one that the model was fitted with or prefers.
    channel_axis
        The axis that holds channels, if one does.
    solver
        A solver or its name. By default, the one that the model prefers.

    Returns
    -------
    An array shaped like `y`: float64 if `y` is, and float32 otherwise.

    Warns
    -----
    ConvergenceWarning
        If the solver ran out of steps.
    """
    task = _Task.of(y, sigma, model, transform, channel_axis, solver)
    return task.run().mean if task.sigma.any() else task.signal.restore(task.signal.channels)


def infer(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
) -> Posterior:
    """The posterior of the clean signal: its mean, error bars and draws. The arguments are those of `denoise`.

    Examples
    --------
    >>> post = infer(np.random.default_rng(0).standard_normal(500), sigma=1.0)
    >>> post.converged, post.std.shape, post.sample(3).shape
    (True, (500,), (3, 500))
    """
    return _Task.of(y, sigma, model, transform, channel_axis, solver).run()


@dataclass(frozen=True)
class _Task:
    """The front door's arguments, all checked before anything is compiled."""

    signal: Signal
    sigma: NDArray
    model: Model
    transform: Transform
    solver: Solver

    @classmethod
    def of(
        cls, y: ArrayLike, sigma: object, model: object, transform: object, channel_axis: int | None, solver: object
    ) -> "_Task":
        signal = Signal.of(y, channel_axis)
        prior = models.get(_DEFAULT_MODEL if model is None else model).for_shape(signal.channels.shape[1:])
        basis = first_transform(transform, prior.transform, prior.default_transform(signal.ndim))
        method = as_solver(prior.default_solver if solver is None else solver)
        return cls(signal, sigma_by_channel(signal, sigma), prior, basis, method)

    def run(self) -> Posterior:
        components = Components.of(self.signal.channels, self.sigma)
        noisy = components.coefficients(self.transform)
        priors = [self.model.for_signal(y) for y in noisy]
        if self.model.reference is not None:
            clean = components.like(self.signal.other(self.model.reference, "clean")).coefficients(self.transform)
            priors = [prior.given(c.values) for prior, c in zip(priors, clean, strict=True)]
        solved = [(y, self.solver.solve(prior, y)) for prior, y in zip(priors, noisy, strict=True)]
        sigma = float(self.sigma[0]) if len(set(self.sigma)) == 1 else self.sigma
        posterior = Posterior(sigma, self.signal, components, self.transform, solved)
        if not posterior.converged:
            message = f"{self.solver} stopped before it converged; give it more steps or a looser tolerance"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return posterior
