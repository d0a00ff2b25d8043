"""Block matching: each reference patch of an image is grouped with the patches nearby that are most like it.

The references lie on a grid. With the image g in units of its noise, the distance between the patches at a and b is

    mean of (g_a - g_b)^2  -  discount (mean of g_a - mean of g_b)^2  +  penalty |a - b|

The discount lets a pattern be found again at another brightness. The penalty favours near patches
where the likeness of far ones may be chance. All but the penalty comes from matrix products.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from gsmtree.nodewise import map_batches

Image = Float[np.ndarray, "rows columns"]
_Places = Int[np.ndarray, "references"]

# In references along each axis: a batch is one core's piece of work, and a cell shares its matrix products.
_BATCH_SIDE = 24
_CELL_SIDE = 4

# In sigmas. Over a wider range, the rounding of a product of two patches in float32 would show beside the noise.
_FLOAT32_RANGE = 100.0


@dataclass(frozen=True)
class Matching:
    """How patches are grouped.

    Attributes
    ----------
    side
        A patch is a square of this many pixels a side.
    members
        The number of patches in a group, with its reference.
    stride
        The step from one reference to the next. It is at most `side`, so that they cover the image.
    radius
        How far from its reference a patch may lie, along each axis.
    discount, penalty
        Those of the distance.
    """

    side: int
    members: int
    stride: int
    radius: int
    discount: float
    penalty: float

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether every reference has enough patches in reach, as one in a corner has the fewest."""
        places = np.clip(np.subtract(shape, self.side - 1), 0, self.radius + 1)
        return bool(places.prod() >= self.members)


class Groups(NamedTuple):
    """A batch of groups. `corners` has each patch's first pixel, as a flat index into the image's `window`."""

    window: tuple[slice, slice]
    corners: Int[np.ndarray, "groups members"]


def matched_groups(image: Image, matching: Matching) -> list[Groups]:
    """A group for each reference patch of an image that the matching fits, in batches."""
    rows, columns = (_reference_places(length, matching) for length in image.shape)
    batches = list(itertools.product(_runs(rows, _BATCH_SIDE), _runs(columns, _BATCH_SIDE)))
    penalties = _penalties(matching)

    def groups_of(batch: tuple[_Places, _Places]) -> Groups:
        rows, columns = batch
        reach_down = _reach(rows, matching.radius, matching.side)
        reach_across = _reach(columns, matching.radius, matching.side)
        part = image[reach_down, reach_across]
        patches = _patches(part, matching)
        half_norms = np.einsum("rcn,rcn->rc", patches, patches) / 2

        cells = itertools.product(
            _runs(rows - reach_down.start, _CELL_SIDE), _runs(columns - reach_across.start, _CELL_SIDE)
        )
        corners = [_nearest(patches, half_norms, penalties, *cell, matching) for cell in cells]
        return Groups((reach_down, reach_across), np.concatenate(corners).astype(np.int32))

    return map_batches(groups_of, batches)


def dtype_for_products(image: Image) -> type[np.floating]:
    """The quicker float that will do for this image's patches, once its mean has been taken off."""
    return np.float32 if np.ptp(image) < _FLOAT32_RANGE else np.float64


def _reference_places(length: int, matching: Matching) -> _Places:
    """Along one axis. The last patch always ends at the edge."""
    last = length - matching.side
    return np.append(np.arange(0, last, matching.stride), last)


def _runs(places: _Places, longest: int) -> list[_Places]:
    return [places[start : start + longest] for start in range(0, len(places), longest)]


def _reach(places: _Places, radius: int, side: int = 1) -> slice:
    """What is covered by anything of that side within the radius of these places. It may pass the far edge."""
    return slice(max(places[0] - radius, 0), places[-1] + radius + side)


def _patches(image: Image, matching: Matching) -> Float[np.ndarray, "rows columns pixels"]:
    """The patch at each place, as a vector whose squared distances to the others are those before the penalty."""
    dtype = dtype_for_products(image)
    scaled = ((image - image.mean()) / matching.side).astype(dtype)
    squares = sliding_window_view(scaled, (matching.side, matching.side))
    patches = squares.copy().reshape(*squares.shape[:2], -1)

    share_of_mean = 1 - (1 - matching.discount) ** 0.5
    patches -= (patches @ np.full(matching.side**2, share_of_mean / matching.side**2, dtype))[..., None]
    return patches


def _penalties(matching: Matching) -> Float[np.ndarray, "offsets offsets"]:
    """Half the penalty at each offset that a cell can meet, with no offset in the middle."""
    furthest = matching.radius + (_CELL_SIDE - 1) * matching.stride
    offsets = np.abs(np.arange(-furthest, furthest + 1, dtype=np.float32))
    penalties = matching.penalty / 2 * np.hypot.outer(offsets, offsets)
    penalties[np.maximum.outer(offsets, offsets) > matching.radius] = np.inf
    penalties[furthest, furthest] = -np.inf  # a reference is in its own group, whatever the rounding
    return penalties


def _nearest(
    patches: Float[np.ndarray, "rows columns pixels"],
    half_norms: Image,
    penalties: Float[np.ndarray, "offsets offsets"],
    rows: _Places,
    columns: _Places,
    matching: Matching,
) -> Int[np.ndarray, "references members"]:
    """The `corners` of one cell's groups."""
    reach_down = _reach(rows, matching.radius)
    reach_across = _reach(columns, matching.radius)
    candidates = patches[reach_down, reach_across]
    height, width, pixels = candidates.shape
    references = patches[np.ix_(rows, columns)].reshape(-1, pixels)

    # Half of each distance, less the reference's own norm, which does not change their order.
    middle = len(penalties) // 2
    first_offsets = np.ix_(middle + reach_down.start - rows, middle + reach_across.start - columns)
    scores = sliding_window_view(penalties, (height, width))[first_offsets].reshape(-1, height, width)
    scores = scores.astype(patches.dtype, copy=False)
    scores += half_norms[reach_down, reach_across]
    # One product for each row is too small for BLAS to start threads, which would fight with the batches'.
    scores -= (references @ candidates.swapaxes(1, 2)).swapaxes(0, 1)

    nearest = np.argpartition(scores.reshape(len(references), -1), matching.members - 1)[:, : matching.members]
    down, across = np.divmod(nearest, width)
    image_width = patches.shape[1] + matching.side - 1
    return (reach_down.start + down) * image_width + reach_across.start + across
