"""A colour mosaic: one image whose 2x2 cells hold four sites of unlike gain."""

import numpy as np
from jaxtyping import Float

SITES = 4

_TILE_SIDE = 16
_FEWEST_TILES = 4
_MOST_TILES_A_SIDE = 16

# A tile shows the pattern if that has so many times the power of the frequencies beside it. Noise
# does that in about one tile of 40.
_PATTERN_OVER_NEIGHBOURS = 12
_LEAST_SHARE_OF_TILES = 0.5


def to_sites(image: Float[np.ndarray, "1 rows columns"]) -> Float[np.ndarray, "4 half_rows half_columns"]:
    """The sites as channels, in reading order. An odd side gets one more line, from the same sites."""
    rows, columns = image.shape[1:]
    even = np.pad(image[0], [(0, rows % 2), (0, columns % 2)], mode="reflect")
    return np.stack([even[row::2, column::2] for row, column in np.ndindex(2, 2)])


def from_sites(
    sites: Float[np.ndarray, "*leading 4 half_rows half_columns"], shape: tuple[int, ...]
) -> Float[np.ndarray, "*leading 1 rows columns"]:
    """Undo `to_sites`, for an image of this shape."""
    *leading, _, rows, columns = sites.shape
    even = np.empty((*leading, 1, 2 * rows, 2 * columns), sites.dtype)
    for site, (row, column) in enumerate(np.ndindex(2, 2)):
        even[..., 0, row::2, column::2] = sites[..., site, :, :]
    return even[..., : shape[0], : shape[1]]


def is_mosaic(channels: Float[np.ndarray, "channels *sides"]) -> bool:
    """Whether most tiles of a single image hold a pattern of period 2, which stands far above all near it."""
    if channels.ndim != 3 or len(channels) > 1:
        return False
    tiles = _some_tiles(channels[0])
    if len(tiles) < _FEWEST_TILES:
        return False

    # The patterns alternate across, down, and both ways. Rolled, their frequencies lie off the edges.
    power = np.roll(np.abs(np.fft.fft2(tiles)) ** 2, (1, 1), axis=(1, 2))
    half = _TILE_SIDE // 2
    shows_pattern = np.zeros(len(tiles), bool)
    for row, column in (0, half), (half, 0), (half, half):
        around = power[:, row : row + 3, column : column + 3]
        pattern = around[:, 1, 1]

        # An edge or a streak has power all along one axis, so the stronger axis is the one to beat.
        down = around[:, ::2, 1].mean(axis=1)
        across = around[:, 1, ::2].mean(axis=1)
        shows_pattern |= pattern > _PATTERN_OVER_NEIGHBOURS * np.maximum(down, across)
    return bool(shows_pattern.mean() > _LEAST_SHARE_OF_TILES)


def _some_tiles(image: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "tiles side side"]:
    """Evenly spaced tiles that vary, each centred and scaled to at most 1, with 0 in its gaps."""
    if min(image.shape) < _TILE_SIDE:
        return np.zeros((0, _TILE_SIDE, _TILE_SIDE))
    steps = [max(_TILE_SIDE, side // _MOST_TILES_A_SIDE) for side in image.shape]
    windows = np.lib.stride_tricks.sliding_window_view(image, (_TILE_SIDE, _TILE_SIDE))
    tiles = windows[:: steps[0], :: steps[1]].reshape(-1, _TILE_SIDE**2) / 2

    tiles = tiles[np.isnan(tiles).mean(axis=1) < 0.5]
    tiles = np.nan_to_num(tiles - np.nanmedian(tiles, axis=1, keepdims=True))
    largest = np.abs(tiles).max(axis=1, keepdims=True)
    varies = largest[:, 0] > 0
    return (tiles[varies] / largest[varies]).reshape(-1, _TILE_SIDE, _TILE_SIDE)
