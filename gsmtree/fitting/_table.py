"""A fit's parameters and their standard errors, as lines of text."""

import math
from collections.abc import Iterator, Mapping

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

_MOST_ROWS = 60  # of one parameter; a larger array is described in one line
_MOST_COLUMNS = 8
_DIGITS = 4  # of a value that has no standard error to be rounded by
_PLAIN_SIZES = (1e-4, 1e7)  # other numbers are written with an exponent


def parameter_lines(
    parameters: Mapping[str, PyTree], errors: Mapping[str, PyTree], lists_values: bool = True
) -> Iterator[str]:
    """A table with a row for each number, or for each row of an array, which is labelled with its index.

    `errors` has the same shapes. It holds 0 for what was fixed, infinity for what is undetermined, and NaN where no
    error was computed. Without `lists_values`, every array is described in one line.
    """
    tables = [
        _rows(name + jax.tree_util.keystr(path), np.asarray(values, float), np.asarray(its_errors, float), lists_values)
        for name in parameters
        for (path, values), its_errors in zip(
            jax.tree.leaves_with_path(parameters[name]), jax.tree.leaves(errors[name]), strict=True
        )
    ]
    label_width = max((len(row[0]) for rows in tables for row in rows), default=0)
    for rows in tables:
        cell_width = max(len(cell) for row in rows for cell in row[1:])
        for label, *cells in rows:
            padded = [label.ljust(label_width), *(cell.ljust(cell_width) for cell in cells)]
            yield "   ".join(padded).rstrip()


def _rows(name: str, values: NDArray, errors: NDArray, lists_values: bool) -> list[list[str]]:
    """One parameter's rows, each a label and its cells."""
    if values.ndim == 0:
        return [[name, _cell(float(values), float(errors))]]

    # An array such as (levels, 1, 1) is a column, with a row for each level.
    is_column = values.size == len(values)
    row_shape = values.shape[:1] if is_column else values.shape[:-1]
    row_count = math.prod(row_shape)
    if not lists_values or not 0 < row_count <= _MOST_ROWS or values.size > _MOST_COLUMNS * row_count:
        return [[name, _description(values, errors)]]

    rows = []
    for index in np.ndindex(row_shape):
        cells = map(_cell, np.ravel(values[index]), np.ravel(errors[index]))
        rows.append([f"{name}{list(index)}", *cells])
    return rows


def _description(values: NDArray, errors: NDArray) -> str:
    """An array that is too large to print."""
    if values.size == 0:
        return "empty"
    shape = " x ".join(map(str, values.shape))
    parts = [f"{shape} values from {values.min():.{_DIGITS}g} to {values.max():.{_DIGITS}g}"]

    known = errors[np.isfinite(errors) & (errors > 0)]
    if known.size:
        parts.append(f"median error {np.median(known):.2g}")
    if np.isinf(errors).any():
        parts.append(f"{np.isinf(errors).sum()} with +- ?")
    if (errors == 0).all():
        parts.append("fixed")
    return "; ".join(parts)


def _cell(value: float, error: float) -> str:
    """A value with two digits of its error, and rounded to the same place."""
    plain = f"{value:.{_DIGITS}g}"
    if math.isnan(error):
        return plain
    if error == 0:
        return f"{plain} (fixed)"
    if math.isinf(error):
        return f"{plain} +- ?"

    last_place = math.floor(math.log10(error)) - 1
    size = max(abs(value), error)
    smallest, largest = _PLAIN_SIZES
    if smallest <= size < largest:
        decimals = max(-last_place, 0)
        return f"{value:z.{decimals}f} +- {error:.{decimals}f}"
    decimals = math.floor(math.log10(size)) - last_place
    return f"{value:.{decimals}e} +- {error:.1e}"
