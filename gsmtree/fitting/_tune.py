"""Tune a block tree on the squared error of its estimates, by Adam through the whole of sum-product.

The estimate of a noisy crop is the windowed mean of its posterior means on four shifted grids of blocks. Each step
draws two noise levels sigma, and a batch of crops for each, and lowers

    loss = the sum over the two batches of mean((estimate - clean)^2) / sigma^1.1

Adam does not move the filters themselves, but their offsets from the start, which `BlockFilters.moved` applies.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, PyTree
from numpy.typing import NDArray
from tqdm import tqdm

from gsmtree import models
from gsmtree._checks import generator, noise_level, whole_number
from gsmtree.fitting._collection import gather
from gsmtree.fitting._crops import TREE_SIDE, CropBatch, Crops
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import traced_mean
from gsmtree.models import BlockFilters, BlockTree
from gsmtree.models.discrete._block_truncation import by_rank, nested, truncate
from gsmtree.nodewise import map_batches
from gsmtree.transforms import Blocks

Offsets: TypeAlias = dict[str, PyTree[Array]]  # by the names in `BlockFilters.RATES`

_BATCHES_IN_A_STEP = 2  # each at a noise level of its own
_STEPS_BETWEEN_READS = 500  # for which one part of a large collection is held in memory
_WARM_UP_PARTS = 30  # the learning rates rise from 0 over the first of this many parts of the steps
_ERROR_POWER = 1.1  # the squared error grows about as this power of sigma; dividing by that weighs all levels alike
_LEAST_WEIGHT = 1e-9  # keeps a pixel that no grid covers from 0 / 0
_LEAVES_IN_A_TREE = TREE_SIDE**2
_NODES_IN_A_TREE = 1 + 4 + _LEAVES_IN_A_TREE  # a root, its children, and theirs
_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-10)


def tune(
    signals: Signals,
    model: BlockTree | str = "block-tree",
    *,
    sigma: float | tuple[float, float] | None = None,
    channel_axis: int | None = None,
    steps: int = 2000,
    rank: int | None = None,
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
        How many steps of Adam to take, each on 24 random crops. The learning rates fall to 0 along a cosine.
    rank
        By default the full filters are tuned, and any truncated ones are dropped. With a rank, such as 32, the full
        filters stay as they are, and gain tuned `truncated` ones that keep so many eigenvectors of each class. Those
        make the estimate sooner, in white noise above 0.1 times the contrast for a rank of 32, or 0.25 for 24.
        Filters of other ranks are kept.
    flips
        Whether to turn and mirror the crops. Leave it out for images that have a grain of their own, such as text.
    seed
        Starts the random choice of the crops and of their noise.
    progress
        Whether to show a progress bar; by default, on a terminal.

    Returns
    -------
    BlockTree
        The same model, with its `tuned` filters set.
    """
    prior = models.get(model)
    steps = whole_number("steps", steps)
    if not isinstance(prior, BlockTree):
        raise TypeError(f"model must be a BlockTree to be tuned, got {prior.label}")
    full = prior.tuned or prior.filters()
    start = _start(full, rank)
    rng = generator(seed)
    sigma_range = None if sigma is None else _checked_range(sigma)

    details_in_a_block = start.analysis.shape[-1]  # one fewer than its pixels, as the mean is left out
    blocks = Blocks(shifts=1, sizes=1, side=math.isqrt(details_in_a_block + 1))
    with open_workers(progress=progress) as workers:
        members = gather(signals, workers, channel_axis=channel_axis)
    crops = Crops(members, blocks, flips, rng)

    # Crops are in units of their contrast, so their noise levels must be too.
    if sigma_range is None:
        log_sigma_range = np.log(start.NOISE_RANGE)
    else:
        log_sigma_range = np.log(np.divide(sigma_range, crops.contrast))

    start = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), start)
    offsets = start.origin()
    adam_state = _ADAM.init(offsets)
    is_hidden = None if progress is None else not progress
    for step in tqdm(range(steps), "tuning", leave=False, disable=is_hidden):
        if step % _STEPS_BETWEEN_READS == 0:
            crops.refresh()
        batches = [crops.batch(level) for level in _draw_sigmas(log_sigma_range, rng)]
        gradients = map_batches(functools.partial(_gradient, blocks, start, offsets), batches)
        offsets, adam_state = _adam_step(offsets, adam_state, gradients, _schedule(step, steps))

    tuned = jax.device_get(start.moved(offsets))
    return prior.replace(tuned=tuned if rank is None else nested(by_rank(full) | {rank: tuned}))


def _start(full: BlockFilters, rank: int | None) -> BlockFilters:
    """The filters that tuning moves."""
    if rank is None:
        return dataclasses.replace(full, truncated=None)
    rank = whole_number("rank", rank, most=full.analysis.shape[-1] - 2)
    known = by_rank(full).get(rank)
    return truncate(full, rank) if known is None else dataclasses.replace(known, truncated=None)


def _checked_range(sigma: float | tuple[float, float]) -> tuple[float, float]:
    """The lowest and the highest noise level, from one number or two."""
    levels = [noise_level("sigma", value) for value in np.ravel(sigma).tolist()]
    if len(levels) not in (1, 2) or not 0 < levels[0] <= levels[-1]:
        raise ValueError(f"sigma must be a number above 0, or two in rising order, got {sigma!r}")
    return levels[0], levels[-1]


def _draw_sigmas(log_sigma_range: NDArray, rng: np.random.Generator) -> list[float]:
    """A noise level for each batch of a step: one from each equal part of the range of log sigma."""
    low, high = log_sigma_range
    positions = np.arange(_BATCHES_IN_A_STEP) + rng.random(_BATCHES_IN_A_STEP)
    return np.exp(low + (high - low) * positions / _BATCHES_IN_A_STEP).tolist()


def _schedule(step: int, steps: int) -> float:
    """The factor on the learning rates: a short linear warm-up, times a cosine that falls to 0."""
    warm_up = min((step + 1) / (steps / _WARM_UP_PARTS), 1)
    decay = (1 + math.cos(math.pi * step / steps)) / 2
    return warm_up * decay


@jax.jit
def _adam_step(
    offsets: Offsets, state: optax.OptState, gradients: Sequence[Offsets], rate_factor: float
) -> tuple[Offsets, optax.OptState]:
    """Move the offsets against the sum of the batches' gradients, each kind at its own learning rate."""
    gradient = jax.tree.map(lambda *parts: sum(parts), *gradients)
    directions, state = _ADAM.update(gradient, state)

    moved = {}
    for name, offset in offsets.items():
        rate = rate_factor * BlockFilters.RATES[name]
        moved[name] = optax.tree.add_scale(offset, -rate, directions[name])
    return moved, state


@jax.jit(static_argnums=0)
def _gradient(blocks: Blocks, start: BlockFilters, offsets: Offsets, batch: CropBatch) -> Offsets:
    def loss_at(offsets: Offsets) -> Array:
        return _loss(blocks, start.moved(offsets), batch)

    return jax.grad(loss_at)(offsets)


def _loss(blocks: Blocks, filters: BlockFilters, batch: CropBatch) -> Float[Array, ""]:
    """One batch's term of the loss. A pixel counts only where two grids or more overlap, and more where more do."""
    corners = batch.corners.astype(int)
    span = TREE_SIDE * blocks.side
    patch_shape = (len(batch.noisy), span, span)
    patches = jnp.stack([lax.dynamic_slice(batch.noisy, (0, *corner), patch_shape) for corner in corners])
    estimates = _denoised(blocks, filters, patches, batch.sigma)

    def sum_over_grids(values: Array) -> Float[Array, "crops side side"]:
        """Put each grid's patch of values back in its place in the crop, and add them up."""
        total = jnp.zeros_like(batch.noisy)
        for patch, corner in zip(jnp.broadcast_to(values, patches.shape), corners, strict=True):
            total += lax.dynamic_update_slice(jnp.zeros_like(batch.noisy), patch, (0, *corner))
        return total

    block_window = np.outer(blocks.window, blocks.window)
    window = jnp.asarray(np.tile(block_window, (TREE_SIDE, TREE_SIDE)), float)
    estimate = sum_over_grids(window * estimates) / jnp.maximum(sum_over_grids(window), _LEAST_WEIGHT)

    overlap = sum_over_grids(jnp.ones(()))
    weights = jnp.where(overlap >= 2, overlap**2, 0)
    squared_error = jnp.average((estimate - batch.clean) ** 2, weights=weights)
    return squared_error / batch.sigma**_ERROR_POWER


def _denoised(
    blocks: Blocks, filters: BlockFilters, patches: Float[Array, "grids crops span span"], sigma: float
) -> Float[Array, "grids crops span span"]:
    """The posterior mean of each patch, which is one tree of blocks."""
    side = blocks.side
    by_block = patches.reshape(-1, side, TREE_SIDE, side).swapaxes(1, 2)
    pixels = by_block.reshape(-1, side * side)

    basis = jnp.asarray(blocks.basis[1:], float)  # a block's mean is left as it is
    y = pixels @ basis.T

    # Stacked one above another, the patches make a single grid of blocks, one tree wide.
    grid_shape = (len(y) // TREE_SIDE, TREE_SIDE)
    nodes = len(y) // _LEAVES_IN_A_TREE * _NODES_IN_A_TREE
    hidden = BlockTree.over(grid_shape, filters.laws(sigma, contrast=1.0), batch_size=nodes)
    denoised = pixels + (traced_mean(hidden, y) - y) @ basis

    by_block = denoised.reshape(-1, TREE_SIDE, side, side)
    return by_block.swapaxes(1, 2).reshape(patches.shape)
