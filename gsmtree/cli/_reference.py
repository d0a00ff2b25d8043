"""The clean signal that --reference names, and the PSNR against it."""

import math
from argparse import Namespace
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.cli._inputs import read_input
from gsmtree.files import Stored
from gsmtree.metrics import peak_of, psnr


def check_peak(arguments: Namespace) -> None:
    """Refuse a --peak among the parsed `arguments` that is no peak, or has no reference to go with."""
    if arguments.peak is None:
        return
    if not 0 < arguments.peak < math.inf:
        raise ValueError(f"--peak must be finite and above 0, got {arguments.peak}")
    if arguments.reference is None:
        raise ValueError("--peak goes with --reference")


@dataclass(frozen=True)
class Reference:
    """A clean signal.

    Attributes
    ----------
    series
        Its series, which have the shapes of the result's.
    peak
        The peak of the PSNR, in the file's units.
    """

    series: list[Stored]
    peak: float

    @classmethod
    def read(cls, arguments: Namespace, like: Stored) -> "Reference":
        """Read and check the reference.

        Parameters
        ----------
        arguments
            The parsed command line.
        like
            The noisy input, on the result's grid.

        Returns
        -------
        Reference
            Its peak is --peak, or else the top of a depth that either file declares, or else `peak_of` its values.
        """
        path = arguments.reference
        clean = read_input(path, arguments)
        if _shapes(clean) != _shapes(like):
            whose = "input's" if arguments.command == "denoise" else "result's"
            raise ValueError(f"{path}: the reference must have the {whose} shape {_shapes(like)}, got {_shapes(clean)}")
        pairs = zip(clean.series(), like.series(), strict=True)
        if not any((_has_data(part) & _has_data(noisy)).any() for part, noisy in pairs):
            raise ValueError(f"{path}: the reference has no data where the input has")
        values = np.concatenate([part.values[_has_data(part)] for part in clean.series()])
        if not np.isfinite(values).all():
            raise ValueError(f"{path}: the reference must be finite, with no missing samples")

        if arguments.peak is not None:
            return cls(clean.series(), arguments.peak)
        for stored in clean, like:
            declared = stored.white_level
            if declared is not None and values.max() <= declared:
                return cls(clean.series(), float(declared))
        return cls(clean.series(), peak_of(values))

    def page(self, series: int, page: tuple[int, ...]) -> NDArray:
        """One page, for an oracle.

        Parameters
        ----------
        series, page
            The number of the series, and the index of the page in it.

        Returns
        -------
        NDArray
            The page's values. Its gaps hold the mean of the rest, since an oracle needs every sample.
        """
        values = self.series[series].observed(page)
        is_gap = np.isnan(values)
        if not is_gap.any():
            return values
        mean = 0 if is_gap.all() else values[~is_gap].mean()
        return np.where(is_gap, mean, values)

    def psnrs(self, noisy: Stored, means: list[NDArray]) -> tuple[float, float]:
        """Score the input and the result, leaving out the gaps that either file declares.

        Parameters
        ----------
        noisy
            The input, on the result's grid.
        means
            The result for each of its series.

        Returns
        -------
        before, after
            The PSNR of the input and of the result, in dB.
        """
        clean_parts = []
        noisy_parts = []
        denoised_parts = []
        for clean, part, mean in zip(self.series, noisy.series(), means, strict=True):
            is_scored = _has_data(clean) & _has_data(part)
            clean_parts.append(clean.values[is_scored])
            noisy_parts.append(part.values[is_scored])
            denoised_parts.append(mean[is_scored])
        truth = np.concatenate(clean_parts)
        observed = np.concatenate(noisy_parts)

        is_known = ~np.isnan(observed)
        before = psnr(truth[is_known], observed[is_known], self.peak)
        after = psnr(truth, np.concatenate(denoised_parts), self.peak)
        return before, after


def _shapes(stored: Stored) -> str:
    return " and ".join(str(part.values.shape) for part in stored.series())


def _has_data(stored: Stored) -> NDArray[np.bool_]:
    return np.ones(stored.values.shape, bool) if stored.gaps is None else ~stored.gaps
