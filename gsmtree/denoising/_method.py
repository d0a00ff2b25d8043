"""The method that a call runs: what the user named, and the defaults for all else."""

from gsmtree import models
from gsmtree._checks import one_of, whole_number
from gsmtree.denoising._estimate import EFFORTS, Method
from gsmtree.denoising._tiles import SMALLEST_TILE_SIDE
from gsmtree.inference import Newton, Solver, as_solver
from gsmtree.models import Model
from gsmtree.signals import Noise
from gsmtree.transforms import Blocks, Transform, first_transform

_FAST_SHIFTS = 3

# The step that meets this cuts the gap about tenfold again. On Train400, one more would gain 0.01 dB at sigma 25.
_NEWTON_TOLERANCE = 5e-3


def requested_model(model: Model | str | None, transform: Transform | str | None, solver: Solver | str | None) -> Model:
    """The model that the user gave, or the default, before it has seen the signal's shape."""
    if model is None:
        model = _default_model(transform, solver)
    requested = models.get(model)
    if requested.holds_noise:
        raise TypeError(
            f"model must be a prior on a clean signal to denoise with, got {requested.label}, "
            "which describes the data themselves and has no place for sigma; put the data on a "
            "tree and call inference.Newton().solve(model, Coefficients(tree, y)), or for photon "
            "counts pass noise='poisson'"
        )
    return requested


def _default_model(transform: Transform | str | None, solver: Solver | str | None) -> str:
    """The block tree, unless the other arguments rule it out. It names its own stand-in for 1-D."""
    transform_suits = isinstance(first_transform(transform, "blocks"), Blocks)
    solver_suits = solver is None or as_solver(solver).needs is models.DiscreteStates
    return "block-tree" if transform_suits and solver_suits else "cascade"


def _default_solver(model: Model) -> Solver:
    solver = as_solver(model.default_solver)
    return Newton(_NEWTON_TOLERANCE) if isinstance(solver, Newton) else solver


def chosen_method(
    requested: Model,
    sides: tuple[int, ...],
    transform: Transform | str | None,
    solver: Solver | str | None,
    noise: Noise,
    tile: int,
    effort: str,
) -> Method:
    """Fill in the model's defaults for what the user left out, and check that the parts fit."""
    model = requested.for_shape(sides)
    if solver is None:
        solver = _default_solver(model)

    used_transform = first_transform(transform, model.transform, model.default_transform(len(sides)))
    if effort == "fast" and transform is None:
        used_transform = used_transform._with_shifts(_FAST_SHIFTS)

    method = Method(
        model=model,
        transform=used_transform,
        solver=as_solver(solver),
        noise=noise,
        tile_side=whole_number("tile", tile, SMALLEST_TILE_SIDE),
        effort=one_of("effort", effort, EFFORTS),
    )
    method.solver.check(model)
    return method


def substitution(requested: Model, used: Model, sides: tuple[int, ...]) -> str | None:
    """A sentence for a warning, if another model was used than the one that the user named."""
    if used.label == requested.label:
        return None
    return (
        f"{requested.label} cannot denoise a signal of shape {sides}, so {used.label} "
        "was used instead; name another model, or leave it out to get the default"
    )
