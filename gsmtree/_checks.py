"""Checks of plain arguments, so that every part of the library words its errors alike.

A check takes the argument's `name`, for the message, and its `value`, which may be anything that a
user passed. It returns the value in its proper type. A wrong type raises TypeError, and a wrong
value ValueError.
"""

import difflib
import math
import numbers
import os
import reprlib
from collections.abc import Collection

import numpy as np

# The largest sizes of models and transforms. A size is one number in a model file or a call, but it
# can cost hours in a compiler that no signal interrupts. The constructors check these limits, so
# they hold for files and calls alike.
MOST_ORIENTATIONS = 256
MOST_SHIFTS = 4096  # every shift of an image at six levels
LONGEST_BLOCK_SIDE = 48  # the time to place the grids grows as its sixth power
MOST_HALVINGS = 64  # no signal can be halved more often, so more levels or sizes change nothing

MOST_CASCADE_ENTRIES = 20  # a node's algebra is compiled entry by entry, into a program of size d^3
MOST_KNOTS = 128  # each is compiled into every evaluation of a spline
MOST_PROCESS_ENTRIES = 512
LONGEST_COVARIANCE_SIDE = LONGEST_BLOCK_SIDE**2

MOST_STATES = 256  # of a hidden Markov tree, and classes of a conditional cascade
MOST_BLOCK_STATES = 1024  # of a block tree: each of its classes, scales, parent states and root states
MOST_LAYERS = 16  # of a conditional cascade's network
WIDEST_LAYER = 1024
MOST_COMPONENTS = 1024  # of a Gaussian mixture
WIDEST_WINDOW = 10_001
LARGEST_COUNT = 10**18  # of the coefficients that a threshold is chosen for

_MOST_LISTED_CHOICES = 12  # in a message; of more choices it gives only examples
_EXAMPLE_CHOICES = 6  # about this many


class LimitError(ValueError):
    """A size makes sense, but is larger than the library will work with."""


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number from `least` up to any limit `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number of {least} or more, got {value!r}")
    number = int(value)
    if number < least:
        raise ValueError(f"{name} must be {least} or more, got {value}")
    if most is not None and number > most:
        raise LimitError(f"{name} must be at most the limit of {most}, got {value}")
    return number


def odd_number(name: str, value: object, most: int | None = None) -> int:
    """Return `value` as an int, if it is an odd number from 1 up to any limit `most`."""
    number = whole_number(name, value, most=most)
    if number % 2 == 0:
        raise ValueError(f"{name} must be odd, so that it has a centre, got {value}")
    return number


def shape_of(name: str, value: object) -> tuple[int, ...]:
    """Return a length, or a sequence of lengths, as a tuple of positive ints."""
    sides = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not sides:
        raise ValueError(f"{name} must have at least one side, got {value!r}")
    return tuple(whole_number(f"each side of {name}", side) for side in sides)


def noise_level(name: str, value: object, advice: str = "") -> float:
    """Return `value` as a float, if it is one finite number of 0 or more. `advice` ends the error."""
    number = value
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # a NumPy or JAX scalar
        number = value.item()

    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a number of 0 or more, got {reprlib.repr(value)}{advice}")
    if not 0 <= float(number) < math.inf:
        raise ValueError(f"{name} must be finite and 0 or more, got {number}{advice}")
    return float(number)


def generator(seed: int | np.random.Generator) -> np.random.Generator:
    """Return `seed` if it is a random generator, or else a new generator with that seed."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(whole_number("seed", seed, least=0))


def one_of(name: str, value: object, choices: Collection[str], hint: str | None = None) -> str:
    """Return `value` if it is among `choices`. The error lists them, and gives the `hint` or suggests the nearest."""
    if isinstance(value, str) and value in choices:
        return value

    ordered = sorted(choices)
    message = f"{name} must be {_described_choices(ordered)}, got {value!r}"
    if not isinstance(value, str):
        raise TypeError(message)
    if hint is not None:
        raise ValueError(f"{message}; {hint}")
    nearest = difflib.get_close_matches(value.lower(), ordered, n=1)
    if nearest:
        message += f"; did you mean {nearest[0]!r}?"
    raise ValueError(message)


def hint_to_load(value: object) -> str | None:
    """Advice for an error, if `value` is the path of a saved file where the saved thing itself is needed."""
    if isinstance(value, str | os.PathLike) and str(value).lower().endswith(".npz"):
        return f"to use a saved file, pass gt.load({str(value)!r})"
    return None


def _described_choices(choices: list[str]) -> str:
    """All the choices if they are few, or else their number and some evenly spaced examples."""
    if len(choices) <= _MOST_LISTED_CHOICES:
        return f"one of {', '.join(map(repr, choices))}"
    examples = choices[:: len(choices) // _EXAMPLE_CHOICES]
    return f"one of {len(choices)} names such as {', '.join(map(repr, examples))}"
