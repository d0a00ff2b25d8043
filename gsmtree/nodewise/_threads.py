"""Run independent batches side by side.

Compiled code releases the interpreter's lock, so threads are enough to use every core.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_batches(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a function to each item, on all cores.

    Parameters
    ----------
    function
        It is called from several threads at once, each in the caller's floating-point precision.
    items
        Independent pieces of work, such as the batches of a forest.

    Returns
    -------
    list
        The results, in the order of the items.
    """
    if len(items) == 1:
        return [function(items[0])]

    x64 = jax.enable_x64.value  # a context manager sets this for the caller's thread alone

    def run(item: Item) -> Result:
        with jax.enable_x64(x64):
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    """Count the cores that this process may use.

    Returns
    -------
    int
        The size of its CPU affinity, or all the machine's cores on a system that has none.
    """
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
