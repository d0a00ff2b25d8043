"""Checks of plain arguments, so that every part of the library words its errors alike."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np

# The largest sizes of models and transforms. A size is one number in a model file or a call, but it can cost hours in a
# compiler that no signal interrupts. The constructors check these limits, so they hold for files and calls alike.
MOST_ORIENTATIONS = 256
MOST_SHIFTS = 4096  # every shift of an image at six levels
LONGEST_BLOCK_SIDE = 48  # the time to place the grids grows as its sixth power
MOST_HALVINGS = 64  # no signal can be halved more often, so more levels or sizes than this are the same as this many

MOST_CASCADE_ENTRIES = 20  # a node's algebra is compiled entry by entry, so the program grows as the cube of this
MOST_KNOTS = 128  # each is compiled into every evaluation of a spline
MOST_PROCESS_ENTRIES = 512
LONGEST_COVARIANCE_SIDE = LONGEST_BLOCK_SIDE**2

MOST_STATES = 256  # of a hidden Markov tree
MOST_BLOCK_STATES = 1024  # of a block tree: each of its classes, scales, parent states and root states
MOST_COMPONENTS = 1024  # of a Gaussian mixture
WIDEST_WINDOW = 10_001
LARGEST_COUNT = 10**18  # of the coefficients that a threshold is chosen for


class LimitError(ValueError):
    """A size makes sense, but is larger than the library will work with."""


def whole_number(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number of `least` or more, and not over any limit `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number of {least} or more, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more, got {value}")
    if most is not None and int(value) > most:
        raise LimitError(f"{name} must be at most the limit of {most}, got {value}")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    """Return the generator that `seed` is, or that it starts."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(whole_number("seed", seed, least=0))


def odd_number(name: str, value: Any, most: int | None = None) -> int:
    """Return `value` as an int, if it is odd, 1 or more, and not over any limit `most`."""
    if whole_number(name, value, most=most) % 2 == 0:
        raise ValueError(f"{name} must be odd, so that it has a centre, got {value}")
    return int(value)


def shape_of(name: str, value: Any) -> tuple[int, ...]:
    """Return a length, or a sequence of lengths, as a tuple of positive ints."""
    sides = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not sides:
        raise ValueError(f"{name} must have at least one side, got {value!r}")
    return tuple(whole_number(f"each side of {name}", side) for side in sides)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`; otherwise name the nearest, or all of them if they are few."""
    if isinstance(value, str) and value in choices:
        return value
    listed = sorted(choices)
    offer = ", ".join(map(repr, listed if len(listed) <= 12 else [*listed[:: len(listed) // 6]]))
    wanted = f"one of {offer}" if len(listed) <= 12 else f"one of {len(listed)} names such as {offer}"
    if not isinstance(value, str):
        raise TypeError(f"{name} must be {wanted}, got {value!r}")
    nearest = difflib.get_close_matches(value.lower(), listed, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be {wanted}, got {value!r}{hint}")


def noise_level(name: str, value: Any, advice: str = "") -> float:
    """Return `value` as a float, if it is one finite real number of 0 or more."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a number of 0 or more, got {reprlib.repr(value)}{advice}")
    if not 0 <= float(number) < math.inf:
        raise ValueError(f"{name} must be finite and 0 or more, got {number}{advice}")
    return float(number)
