"""The results of a comparison, and their forms as text."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from statistics import fmean, stdev
from typing import NamedTuple

from gsmtree._text import for_csv, for_markdown

_TABLE_HEADER = ("model", "signal", "sigma", "PSNR", "SSIM", "bits", "seconds")
_USUAL_PEAK = 255  # what a reader assumes of a PSNR

# The measures that have differences, with the heading and the decimals of each.
_MEASURES = {"psnr": ("PSNR", 2), "ssim": ("SSIM", 4), "bits": ("bits", 3)}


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
        "exact", "bound" or "estimate"; with ", in sample" if parameters were estimated from the signal itself.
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


class Difference(NamedTuple):
    """By how much one model's measure exceeds another's, on the same signals and the same noise.

    Attributes
    ----------
    model, baseline
        Their names.
    sigma
        The standard deviation of the noise that was added.
    measure
        "psnr", "ssim" or "bits".
    mean
        The model's measure less the baseline's, averaged over the signals.
    stderr
        The standard error of that mean, from the spread of the signals' own differences. None for one signal.
    """

    model: str
    baseline: str
    sigma: float
    measure: str
    mean: float
    stderr: float | None


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. It prints as a table of means.

    Attributes
    ----------
    rows
        An outcome for each signal, model and noise level. `pandas.DataFrame(rows)` takes them all.
    peaks
        By each signal's name, the peak value in its PSNR and SSIM.
    """

    rows: Sequence[Outcome]
    peaks: Mapping[str, float] = field(default_factory=dict, compare=False)

    def means(self) -> list[Outcome]:
        """Average over the signals.

        Returns
        -------
        list of Outcome
            One for each noise level and model, by rising sigma. Its `bits` is None unless every
            signal has a score.
        """
        return [_mean(group) for group in self._groups()]

    def differences(self) -> list[Difference]:
        """Compare each model with each one before it, signal by signal.

        Signals differ far more than models do, so these errors are much smaller than those of the means.

        Returns
        -------
        list of Difference
            One for each noise level, pair of models, and measure that both have on every signal.
        """
        differences: list[Difference] = []
        for baseline, rows in combinations(self._groups(), 2):
            if _cases(rows) == _cases(baseline):
                differences.extend(_differences(rows, baseline))
        return differences

    def table(self, each: bool = False) -> str:
        """Lay out the results for reading.

        Parameters
        ----------
        each
            Whether to give each signal its own rows, in place of the means.

        Returns
        -------
        str
            A Markdown table with aligned columns. With several models and signals, the means are followed by
            their differences from the first model, each with its paired standard error. The peak has a column
            unless it is always 255.
        """
        rows = self.rows if each else self.means()
        header = list(_TABLE_HEADER)
        body = [_table_cells(row) for row in rows]
        further_columns = self._peak_column(rows)
        if not each:
            further_columns |= self._difference_columns(rows)
        for heading, cells in further_columns.items():
            header.append(heading)
            for line, cell in zip(body, cells, strict=True):
                line.append(cell)

        columns = zip(header, *body, strict=True)
        widths = [max(map(len, column)) for column in columns]
        rule = ["-" * width for width in widths]
        return "\n".join(_table_line(cells, widths) for cells in [header, rule, *body])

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

    def _groups(self) -> list[list[Outcome]]:
        """The outcomes of each model at each noise level, by rising sigma."""
        groups = defaultdict(list)
        for row in self.rows:
            groups[row.sigma, row.model].append(row)
        return sorted(groups.values(), key=lambda group: group[0].sigma)

    def _peak_column(self, rows: Sequence[Outcome]) -> dict[str, list[str]]:
        """Under its heading, each row's peak, or for a mean the range of the peaks. It is empty if all are 255."""
        peaks = self.peaks.values()
        if all(peak == _USUAL_PEAK for peak in peaks):
            return {}
        ends = dict.fromkeys([f"{min(peaks):g}", f"{max(peaks):g}"])
        of_mean = " to ".join(ends)
        return {"peak": [f"{self.peaks[row.signal]:g}" if row.signal in self.peaks else of_mean for row in rows]}

    def _difference_columns(self, means: Sequence[Outcome]) -> dict[str, list[str]]:
        """By heading, each mean's difference from the first model that has the measure."""
        differences = [difference for difference in self.differences() if difference.stderr is not None]
        columns = {}
        for measure, (heading, decimals) in _MEASURES.items():
            found = [difference for difference in differences if difference.measure == measure]
            if not found:
                continue
            baseline = found[0].baseline
            cells = {}
            for model, other, sigma, _, mean, stderr in found:
                if other == baseline:
                    cells[sigma, model] = f"{mean:+.{decimals}f} +/- {stderr:.{decimals}f}"
            columns[f"{heading} - {for_markdown(baseline)}"] = [cells.get((row.sigma, row.model), "") for row in means]
        return columns


def _cases(rows: list[Outcome]) -> list[tuple[str, float]]:
    return [(row.signal, row.sigma) for row in rows]


def _differences(rows: list[Outcome], baseline: list[Outcome]) -> Iterator[Difference]:
    """Those of each measure that is finite in all the outcomes, which are of the same signals in the same order."""
    for measure in _MEASURES:
        ours = [getattr(row, measure) for row in rows]
        theirs = [getattr(row, measure) for row in baseline]
        if all(value is not None and math.isfinite(value) for value in ours + theirs):
            by_signal = [a - b for a, b in zip(ours, theirs, strict=True)]
            stderr = stdev(by_signal) / math.sqrt(len(rows)) if len(rows) > 1 else None
            yield Difference(rows[0].model, baseline[0].model, rows[0].sigma, measure, fmean(by_signal), stderr)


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
