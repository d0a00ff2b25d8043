"""The results of a comparison, and their forms as text."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from gsmtree._text import for_csv, for_markdown


class Outcome(NamedTuple):
    """One model on one signal at one noise level.

    Attributes
    ----------
    bits
        The clean signal's `score`, or None if the model has no density of it.
    bits_kind
        "exact" or "bound"; with ", in sample" if parameters were estimated from the signal itself.
    """

    model: str
    signal: str
    sigma: float
    psnr: float
    ssim: float
    bits: float | None
    bits_kind: str | None
    seconds: float


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. It prints as a table of means, and `pandas.DataFrame(comparison.rows)` takes it whole."""

    rows: Sequence[Outcome]

    def means(self) -> list[Outcome]:
        """The mean over the signals, for each noise level and model."""
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.sigma, row.model].append(row)
        return [_mean(rows) for _, rows in sorted(groups.items(), key=lambda item: item[0][0])]

    def table(self, each: bool = False) -> str:
        """A Markdown table of the means, or of `each` signal."""
        header = "model", "signal", "sigma", "PSNR", "SSIM", "bits", "seconds"
        cells = [header, *(tuple(_cells(row)) for row in (self.rows if each else self.means()))]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, tuple("-" * width for width in widths))
        return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in cells)

    def to_csv(self) -> str:
        """Every row. Control codes in a name are spelled out, and one that looks like a formula gets an apostrophe."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(Outcome._fields)
        for row in self.rows:
            writer.writerow(row._replace(model=for_csv(row.model), signal=for_csv(row.signal)))
        return text.getvalue()

    def to_json(self) -> str:
        """Every row, as a list of objects. An infinite PSNR is null."""
        finite = lambda cell: None if isinstance(cell, float) and not math.isfinite(cell) else cell  # noqa: E731
        return json.dumps([dict(zip(row._fields, map(finite, row), strict=True)) for row in self.rows], indent=2)

    def __repr__(self) -> str:
        return self.table()


def _mean(rows: list[Outcome]) -> Outcome:
    columns: dict[str, Any] = {
        name: [getattr(row, name) for row in rows] for name in ("psnr", "ssim", "bits", "seconds")
    }
    means: dict[str, Any] = {name: None if None in values else fmean(values) for name, values in columns.items()}
    return rows[0]._replace(signal=f"mean of {len(rows)}" if rows[1:] else rows[0].signal, **means)


def _cells(row: Outcome) -> Iterator[str]:
    yield for_markdown(row.model)
    yield for_markdown(row.signal)
    yield from (f"{row.sigma:g}", f"{row.psnr:.2f}", f"{row.ssim:.4f}")
    yield "" if row.bits is None else f"{row.bits:.3f} ({row.bits_kind})"
    yield f"{row.seconds:.3g}"
