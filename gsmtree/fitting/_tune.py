"""Tune a block tree on the squared error of its estimates, by Adam through the whole pass."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from numpy.typing import NDArray
from tqdm import tqdm

from gsmtree import models
from gsmtree._checks import generator, noise_level, whole_number
from gsmtree.fitting._collection import Member, gather
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import traced_mean
from gsmtree.models import BlockFilters, BlockTree
from gsmtree.nodewise import map_batches
from gsmtree.transforms import Blocks

_NOISE_LEVELS, _CROPS = 2, 12  # in a step, and for each noise level
_GRIDS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])  # their corners, in half blocks
_TREE = 4  # blocks along a side of one tree
_PIXELS_HELD, _STEPS_HELD = 20_000_000, 500  # a large collection is read in parts of this size, each for this long
_SMALLER = 0.1  # the share of crops from images at half size, which the denoiser also meets
_ERROR_POWER = 1.1  # the squared error grows about as this power of sigma; dividing by that weighs all levels alike


def tune(
    signals: Signals,
    model: BlockTree | str = "block-tree",
    *,
    sigma: float | tuple[float, float] | None = None,
    channel_axis: int | None = None,
    steps: int = 2000,
    flips: bool = True,
    seed: int = 0,
    progress: bool | None = None,
) -> BlockTree:
    """The block tree, with filters that are tuned to denoise these clean images. Its draws and scores do not change.

    Parameters
    ----------
    signals
        Images of at least 39x39, given as to `fit`.
    model
        A fitted block tree. If it has been tuned already, tuning goes on from there.
    sigma
        The noise level to tune for, or the lowest and highest, in the images' units. By default it runs from 0.07 to
        1.6 times their contrast, which for 8-bit photographs is about 5 to 120.
    channel_axis
        As for `fit`.
    steps
        Each takes 24 random crops. The rates fall to 0 along a cosine.
    flips
        Whether to turn and mirror the crops. Leave it out for images that have a grain of their own, such as text.
    seed
        Of the crops and their noise.
    progress
        Whether to show a progress bar; by default, on a terminal.

    Returns
    -------
    BlockTree
        The same model, with its `tuned` filters set.
    """
    prior, steps = models.get(model), whole_number("steps", steps)
    if not isinstance(prior, BlockTree):
        raise TypeError(f"model must be a BlockTree to be tuned, got {prior.label}")
    start, rng = prior.tuned or prior.filters(), generator(seed)
    blocks = Blocks(shifts=1, sizes=1, side=math.isqrt(start.analysis.shape[-1] + 1))
    given = None if sigma is None else [noise_level("sigma", value) for value in np.ravel(sigma).tolist()]
    if given is not None and not (len(given) in (1, 2) and 0 < given[0] <= given[-1]):
        raise ValueError(f"sigma must be a number above 0, or two in rising order, got {sigma!r}")
    with open_workers(progress=progress) as workers:
        crops = _Crops(gather(signals, workers, channel_axis=channel_axis), blocks, flips, rng)
    low, high = np.log(start.NOISE_RANGE if given is None else np.divide([given[0], given[-1]], crops.contrast))

    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), start)
    moves = start.origin()
    state = optax.scale_by_adam().init(moves)
    for step in tqdm(range(steps), "tuning", leave=False, disable=None if progress is None else not progress):
        if step % _STEPS_HELD == 0:
            crops.read_some()
        sigmas = np.exp(low + (high - low) * (np.arange(_NOISE_LEVELS) + rng.random(_NOISE_LEVELS)) / _NOISE_LEVELS)
        batches = [crops.batch(float(level)) for level in sigmas]
        gradients = map_batches(functools.partial(_gradient, blocks, start, moves), batches)
        pace = min((step + 1) / (steps / 30), 1) * (1 + math.cos(math.pi * step / steps)) / 2
        moves, state = _update(moves, state, gradients, pace)
    return prior.replace(tuned=jax.device_get(start.moved(moves)))


class _Crops:
    """Random crops of a collection, each image in units of its own contrast."""

    def __init__(self, members: Sequence[Member], blocks: Blocks, flips: bool, rng: np.random.Generator) -> None:
        self._blocks, self._flips, self._rng, self._side = blocks, flips, rng, (_TREE + 1) * blocks.side - 1
        self._members = [m for m in members if not m.is_on_tree and len(m.shape) == 2 and min(m.shape) >= self._side]
        if not any(member.spread for member in self._members):
            raise ValueError(f"signals must hold an image of at least {self._side}x{self._side} that varies, got none")
        self._held: list[tuple[NDArray, NDArray]] = []
        self.contrast = 0.0
        self.read_some()

    def read_some(self) -> None:
        if len(self._held) < len(self._members):
            self._held, contrasts = map(list, zip(*self._some(), strict=True))
            self.contrast = self.contrast or float(np.median(contrasts))

    def batch(self, sigma: float) -> tuple[NDArray, NDArray, float, NDArray]:
        """Clean crops, noisy ones, their noise level and the corners of their grids."""
        clean, half = np.array([self._crop() for _ in range(_CROPS)]), self._blocks.side // 2
        corners = (half * _GRIDS + self._rng.integers(half, size=_GRIDS.shape)).astype(np.int32)
        return clean, clean + sigma * self._rng.standard_normal(clean.shape, np.float32), sigma, corners

    def _some(self) -> Iterator[tuple[tuple[NDArray, NDArray], float]]:
        pixels = 0
        for k in self._rng.permutation(len(self._members)):
            image = self._members[k].load()
            contrast = BlockTree.contrast_of(self._blocks.forward(image))
            image = ((image - image.mean()) / contrast).astype(np.float32)
            yield (image, self._blocks.halved(image) if min(image.shape) >= 2 * self._side else image), contrast
            if (pixels := pixels + image.size) > _PIXELS_HELD:
                return

    def _crop(self) -> NDArray:
        image = self._held[self._rng.integers(len(self._held))][self._rng.random() < _SMALLER]
        i, j, turn = self._rng.integers([*np.subtract(image.shape, self._side - 1), 8 if self._flips else 1])
        crop = np.rot90(image[i : i + self._side, j : j + self._side], turn)
        return crop.T if turn >= 4 else crop


@functools.partial(jax.jit, static_argnums=0)
def _gradient(blocks: Blocks, start: BlockFilters, moves: dict[str, Any], batch: tuple) -> dict[str, Any]:
    return jax.grad(lambda moves: _error(blocks, start.moved(moves), *batch))(moves)


def _error(blocks: Blocks, filters: BlockFilters, clean: Array, noisy: Array, sigma: Array, corners: Array) -> Array:
    """The squared error of the grids' weighted mean, where at least two of them overlap."""
    side, span, basis = blocks.side, _TREE * blocks.side, jnp.asarray(blocks.basis[1:], float)
    views = jnp.stack(
        [lax.dynamic_slice(noisy, (0, *corner), (len(noisy), span, span)) for corner in corners.astype(int)]
    )
    pixels = views.reshape(-1, side, _TREE, side).swapaxes(1, 2).reshape(-1, side * side)
    y = pixels @ basis.T
    hidden = BlockTree.over((len(y) // _TREE, _TREE), filters.laws(sigma, 1.0), batch_size=len(y) // 16 * 21)
    estimates = pixels + (traced_mean(hidden, y) - y) @ basis
    estimates = estimates.reshape(-1, _TREE, side, side).swapaxes(1, 2).reshape(views.shape)

    def laid(values: Array) -> Array:
        parts = zip(jnp.broadcast_to(values, views.shape), corners.astype(int), strict=True)
        return sum(lax.dynamic_update_slice(0 * noisy, part, (0, *corner)) for part, corner in parts)  # type: ignore[return-value]

    window = jnp.asarray(np.tile(np.outer(blocks.window, blocks.window), (_TREE, _TREE)), float)
    overlap = laid(jnp.ones(()))
    errors = laid(window * estimates) / jnp.maximum(laid(window), 1e-9) - clean
    return jnp.average(errors**2, weights=(overlap >= 2) * overlap**2) / sigma**_ERROR_POWER


@jax.jit
def _update(moves: dict[str, Any], state: Any, gradients: list, pace: Array) -> tuple[dict[str, Any], Any]:
    total = jax.tree.map(lambda *parts: sum(parts), *gradients)
    directions, state = optax.scale_by_adam(b2=0.99, eps=1e-10).update(total, state)
    rates = BlockFilters.RATES
    return {n: optax.tree.add_scale(moves[n], -pace * rates[n], directions[n]) for n in moves}, state
