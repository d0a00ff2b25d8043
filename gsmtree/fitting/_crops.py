"""The training data of `tune`: random crops of a collection's images, with noise added."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.models import BlockTree
from gsmtree.transforms import Blocks

TREE_SIDE = 4  # blocks along a side of one tree

_CROPS_IN_A_BATCH = 12
_GRID_OFFSETS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])  # of the four grids' corners, in half blocks
_PIXELS_HELD = 20_000_000  # a large collection is held in memory in random parts of this size
_HALVED_SHARE = 0.1  # of the crops come from images at half size, which the denoiser also meets
_ROTATIONS = 4  # of a square; each may also be mirrored


class CropBatch(NamedTuple):
    """Crops that share a noise level. Each is in units of its image's contrast.

    Attributes
    ----------
    clean, noisy : (crops, side, side)
        The crops without and with their noise.
    sigma
        The noise level.
    corners : (grids, 2)
        The row and column at which each grid of blocks starts. From there it covers one tree.
    """

    clean: NDArray[np.float32]
    noisy: NDArray[np.float32]
    sigma: float
    corners: NDArray[np.int32]


class _Image(NamedTuple):
    """An image less its mean and over its contrast. One that is too small to halve stands for its own half size."""

    full_size: NDArray[np.float32]
    half_size: NDArray[np.float32]
    contrast: float


class Crops:
    """A source of random crops. With `flips`, they are also turned and mirrored at random.

    Attributes
    ----------
    contrast
        The median contrast of the images that were read first, in their own units.
    """

    def __init__(self, members: Sequence[Member], blocks: Blocks, flips: bool, rng: np.random.Generator) -> None:
        self._blocks = blocks
        self._flips = flips
        self._rng = rng
        self._side = (TREE_SIDE + 1) * blocks.side - 1  # one tree fits, wherever in the first block it starts

        self._members = [member for member in members if self._holds_a_crop(member)]
        if not any(member.spread for member in self._members):
            raise ValueError(f"signals must hold an image of at least {self._side}x{self._side} that varies, got none")

        self._images = self._read_random_part()
        self.contrast = float(np.median([image.contrast for image in self._images]))

    def refresh(self) -> None:
        """Move on to another random part of the collection, unless all of it is in memory."""
        if len(self._images) < len(self._members):
            self._images = self._read_random_part()

    def batch(self, sigma: float) -> CropBatch:
        """New crops, under white noise of `sigma` times each one's contrast."""
        clean = np.array([self._crop() for _ in range(_CROPS_IN_A_BATCH)])

        half_block = self._blocks.side // 2
        jitter = self._rng.integers(half_block, size=_GRID_OFFSETS.shape)
        corners = (half_block * _GRID_OFFSETS + jitter).astype(np.int32)

        noisy = clean + sigma * self._rng.standard_normal(clean.shape, np.float32)
        return CropBatch(clean, noisy, sigma, corners)

    def _holds_a_crop(self, member: Member) -> bool:
        is_image = not member.is_on_tree and len(member.shape) == 2
        return is_image and min(member.shape) >= self._side

    def _read_random_part(self) -> list[_Image]:
        images = []
        pixels = 0
        for k in self._rng.permutation(len(self._members)):
            member = self._members[k]
            images.append(self._read(member))
            pixels += member.size
            if pixels > _PIXELS_HELD:
                break
        return images

    def _read(self, member: Member) -> _Image:
        values = member.load()
        contrast = BlockTree.contrast_of(self._blocks.forward(values))
        full_size = ((values - values.mean()) / contrast).astype(np.float32)
        if min(full_size.shape) < 2 * self._side:
            return _Image(full_size, full_size, contrast)
        return _Image(full_size, self._blocks.halved(full_size), contrast)

    def _crop(self) -> NDArray[np.float32]:
        image = self._images[self._rng.integers(len(self._images))]
        is_halved = self._rng.random() < _HALVED_SHARE
        values = image.half_size if is_halved else image.full_size

        rows, columns = values.shape
        symmetries = 2 * _ROTATIONS if self._flips else 1
        top, left, symmetry = self._rng.integers([rows - self._side + 1, columns - self._side + 1, symmetries])
        is_mirrored, quarter_turns = divmod(symmetry, _ROTATIONS)

        crop = np.rot90(values[top : top + self._side, left : left + self._side], quarter_turns)
        return crop.T if is_mirrored else crop
