"""The results of a comparison, and their forms as text."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from gsmtree._text import for_csv, for_markdown

_TABLE_HEADER = ("model", "signal", "sigma", "PSNR", "SSIM", "bits", "seconds")


class Outcome(NamedTuple):
    """The result of one model on one signal at one noise level.

    Attributes
    ----------
    model, signal
        Their names.
    sigma
        The standard deviation of the noise that was added, in the signal's units.
    psnr
        The estimate's peak signal-to-noise ratio, in dB.
    ssim
        The estimate's structural similarity to the clean signal, from -1 to 1.
    bits
        The clean signal's `score`, or None if the model has no density of it.
    bits_kind
        "exact" or "bound"; with ", in sample" if parameters were estimated from the signal itself.
    seconds
        The wall-clock time of denoising.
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
    """What `compare` returns. It prints as a table of means.

    Attributes
    ----------
    rows
        An outcome for each signal, model and noise level. `pandas.DataFrame(rows)` takes them all.
    """

    rows: Sequence[Outcome]

    def means(self) -> list[Outcome]:
        """Average over the signals.

        Returns
        -------
        list of Outcome
            One for each noise level and model, by rising sigma. Its `bits` is None unless every
            signal has a score.
        """
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.sigma, row.model].append(row)
        means = [_mean(group) for group in groups.values()]
        return sorted(means, key=lambda row: row.sigma)

    def table(self, each: bool = False) -> str:
        """Lay out the results for reading.

        Parameters
        ----------
        each
            Whether to give each signal its own rows, in place of the means.

        Returns
        -------
        str
            A Markdown table with aligned columns.
        """
        rows = self.rows if each else self.means()
        body = [_table_cells(row) for row in rows]
        columns = zip(_TABLE_HEADER, *body, strict=True)
        widths = [max(map(len, column)) for column in columns]
        rule = ["-" * width for width in widths]
        return "\n".join(_table_line(cells, widths) for cells in [_TABLE_HEADER, rule, *body])

    def to_csv(self) -> str:
        """Write every row as CSV.

        Returns
        -------
        str
            A header and a line for each row. Control codes in a name are spelled out, and a name
            that looks like a spreadsheet's formula gets a leading apostrophe.
        """
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(Outcome._fields)
        for row in self.rows:
            writer.writerow(row._replace(model=for_csv(row.model), signal=for_csv(row.signal)))
        return text.getvalue()

    def to_json(self) -> str:
        """Write every row as JSON.

        Returns
        -------
        str
            A list of objects with the fields of `Outcome`. An infinite PSNR is null.
        """
        return json.dumps([_json_object(row) for row in self.rows], indent=2)

    def __repr__(self) -> str:
        return self.table()


def _mean(rows: list[Outcome]) -> Outcome:
    """The mean outcome of one model at one noise level."""
    first = rows[0]
    scores = [row.bits for row in rows if row.bits is not None]
    return first._replace(
        signal=f"mean of {len(rows)}" if len(rows) > 1 else first.signal,
        psnr=fmean(row.psnr for row in rows),
        ssim=fmean(row.ssim for row in rows),
        bits=fmean(scores) if len(scores) == len(rows) else None,
        seconds=fmean(row.seconds for row in rows),
    )


def _table_cells(row: Outcome) -> list[str]:
    return [
        for_markdown(row.model),
        for_markdown(row.signal),
        f"{row.sigma:g}",
        f"{row.psnr:.2f}",
        f"{row.ssim:.4f}",
        "" if row.bits is None else f"{row.bits:.3f} ({row.bits_kind})",
        f"{row.seconds:.3g}",
    ]


def _table_line(cells: Sequence[str], widths: list[int]) -> str:
    padded = [cell.ljust(width) for cell, width in zip(cells, widths, strict=True)]
    return f"| {' | '.join(padded)} |"


def _json_object(row: Outcome) -> dict[str, str | float | None]:
    """The row's fields, with None for infinity and NaN, which JSON does not have."""
    fields = row._asdict()
    for name, value in fields.items():
        if isinstance(value, float) and not math.isfinite(value):
            fields[name] = None
    return fields
