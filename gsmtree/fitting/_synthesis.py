"""From a model to a signal: the depth and the grid on which it is drawn, and the precision that it needs.

A draw is made on a domain that may be larger than the signal, and is then cut to size. Its law repeats with the period
of its trees. So a cut at a uniform offset within one period is a stationary process.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._rest import cell_side, draw_rest
from gsmtree.models import Model
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

Shape = tuple[int, ...]

_LARGEST_DOMAIN = 8  # times the signal's size; a very oblong picture goes without the scales that would take more
_MOST_MARGIN_CELLS = 2  # a model that looks at a node's neighbours feels the domain's edge this far
_MOST_ROUNDING = 0.01  # of the finest details' root mean square


@dataclass(frozen=True)
class Synthesis:
    """Draws of one model at one size.

    Attributes
    ----------
    model, basis, sides
        What is drawn, in which transform, and the shape that is kept.
    template
        The coefficients of a domain of zeros, in the precision that is wanted.
    offsets
        Where the cut may start, along each axis.
    """

    model: Model
    basis: Transform
    sides: Shape
    template: Coefficients
    offsets: range = range(1)

    @classmethod
    def on_fixed_grid(cls, model: Model, basis: Transform, sides: Shape, dtype: np.dtype) -> Self:
        """Draws on the atoms that `fit` and `score` use, with their trees starting at the origin."""
        domain = sides
        if levels := full_depth(model, basis, sides):
            basis = basis.with_default_levels(levels)
            domain = in_whole_cells(sides, 2**levels)
            if getattr(basis, "boundary", None) != "interval":
                basis = basis.periodic()  # the interval's atoms peak at its ends, and at full depth add up to a rim

        basis, _ = basis.for_fitting(domain)
        return cls(model, basis, sides, basis.forward(np.zeros(domain, dtype)))

    @classmethod
    def at_random_offsets(cls, model: Model, basis: Transform, sides: Shape, dtype: np.dtype) -> Self:
        """Stationary draws. Their domain is periodic, so that its atoms are the same everywhere."""
        if levels := full_depth(model, basis, sides):
            basis = basis.with_default_levels(levels)
            cell = 2**levels
        else:
            basis = basis.with_fixed_levels(sides)
            cell = cell_side(basis.forward(np.zeros(sides, dtype)), basis)

        period = cell * model._CELLS_IN_TREE
        margin = cell * min(_MOST_MARGIN_CELLS, min(sides) // (4 * cell))
        domain = in_whole_cells(tuple(side + period + 2 * margin for side in sides), cell)
        basis = basis.periodic()
        return cls(model, basis, sides, basis.forward(np.zeros(domain, dtype)), range(margin, margin + period))

    @property
    def is_stationary(self) -> bool:
        """Whether the cut is at random."""
        return len(self.offsets) > 1

    def draw(self, rng: np.random.Generator) -> NDArray:
        """One signal."""
        signal = inverse(self.basis, self.draw_coefficients(rng), self.template.values.dtype)
        if not self.is_stationary:
            return self.cut(signal)
        starts = rng.choice(self.offsets, len(self.sides))
        return signal[tuple(slice(start, start + side) for start, side in zip(starts, self.sides, strict=True))]

    def draw_coefficients(self, rng: np.random.Generator) -> Coefficients:
        """The details and the rest of the whole domain."""
        template = self.template
        if self.model.depends_on_rest:
            template = template.replace(rest=self.draw_rest(rng))
            return template.replace(values=self.model.draw_given_rest(template, rng))

        details = self.model.draw_coefficients(template.tree, template.d, rng)
        return template.replace(values=details, rest=self.draw_rest(rng))

    def draw_rest(self, rng: np.random.Generator) -> NDArray:
        """The low-pass rest of the whole domain."""
        return draw_rest(self.model.lowpass, self.template, self.basis, rng, self.is_stationary)

    def cut(self, signal: NDArray) -> NDArray:
        """The part of the domain that is kept, at the first offset."""
        start = self.offsets.start
        return signal[tuple(slice(start, start + side) for side in self.sides)]

    def extended(self, signal: NDArray) -> NDArray:
        """The domain of which `cut` gives this signal, and which is its mirror image elsewhere."""
        start = self.offsets.start
        padding = [(start, whole - side - start) for whole, side in zip(self.template.shape, self.sides, strict=True)]
        return np.pad(signal, padding, mode="symmetric")


def inverse(basis: Transform, c: Coefficients, dtype: np.dtype) -> NDArray:
    """The signal in this dtype, or in float64 if that alone keeps its finest details. If neither does, it warns."""
    power = (_sum_of_squares(c.values) + _sum_of_squares(c.rest)) / (c.values.size + c.rest.size)
    finest = c.values[c.tree.nodes(-1)]
    finest_power = _sum_of_squares(finest) / finest.size

    def is_enough(dtype: np.dtype) -> bool:
        rounding = float(np.finfo(dtype).eps) * math.sqrt(power)
        return finest_power == 0 or not rounding > _MOST_ROUNDING * math.sqrt(finest_power)

    if not is_enough(dtype):
        dtype = np.dtype(np.float64)
    if not is_enough(dtype):
        warnings.warn(
            f"the draw's finest details are {math.sqrt(finest_power / power):.0e} of its size, and are lost in "
            "rounding even in float64; draw fewer samples or fewer levels, or lower gamma",
            stacklevel=4,
        )
    return basis.inverse(c.replace(values=c.values.astype(dtype)))


def _sum_of_squares(values: NDArray) -> float:
    flat = np.asarray(values, float).ravel(order="K")
    return float(flat @ flat)


def full_depth(model: Model, basis: Transform, sides: Shape) -> int | None:
    """The levels of one tree that covers the signal, or as many as a domain of bearable size can have.

    It is None if the model has levels of its own or a `lowpass`, or if the transform names its depth.
    """
    leaves_depth_open = basis.with_default_levels(1) != basis
    if not (model.is_defined_at_every_scale and model.lowpass is None and leaves_depth_open):
        return None

    levels = max((max(sides) - 1).bit_length(), 1)
    while levels > 1 and math.prod(in_whole_cells(sides, 2**levels)) > _LARGEST_DOMAIN * math.prod(sides):
        levels -= 1
    return levels


def in_whole_cells(sides: Shape, cell: int) -> Shape:
    """Each side, rounded up to a multiple of the cell's."""
    return tuple(math.ceil(side / cell) * cell for side in sides)
