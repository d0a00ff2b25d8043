"""The law of a signal's local mean, which a transform's low-pass rest holds."""

import reprlib
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Self

from gsmtree.models._parameters import as_number

_MOST_BANDS = 256


class Lowpass(tuple[float, float]):
    """The mean and standard deviation of a signal's local mean, as a pair that also carries its power spectrum.

    Parameters
    ----------
    mean, std
        In the signal's units.
    frequencies
        Where each band of the spectrum starts, in cycles a sample, rising. The first and last bands have no far end.
    amplitudes
        The root of the power in each band, on the scale at which white noise has its own standard deviation.
    span
        The signals' largest sample less their smallest, if it is known.

    Examples
    --------
    >>> mean, std = Lowpass(100, 40, frequencies=[0.002, 0.008], amplitudes=[3000, 600])
    >>> mean, std
    (100.0, 40.0)
    """

    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]
    span: float | None

    def __new__(
        cls,
        mean: float,
        std: float,
        frequencies: Sequence[float],
        amplitudes: Sequence[float],
        span: float | None = None,
    ) -> Self:
        if not 0 < len(frequencies) == len(amplitudes) <= _MOST_BANDS:
            raise ValueError(
                f"lowpass needs an amplitude for each of 1 to {_MOST_BANDS} frequencies, "
                f"got {len(amplitudes)} for {len(frequencies)}"
            )
        lowpass = super().__new__(cls, as_lowpass((mean, std)))
        lowpass.frequencies = tuple(float(as_number("lowpass frequency", f, 0, closed="[")) for f in frequencies)
        lowpass.amplitudes = tuple(float(as_number("lowpass amplitude", a, 0, closed="[")) for a in amplitudes)
        lowpass.span = None if span is None else float(as_number("lowpass span", span, 0, closed="["))
        if any(low >= high for low, high in pairwise(lowpass.frequencies)):
            raise ValueError(f"lowpass frequencies must rise, got {reprlib.repr(lowpass.frequencies)}")
        return lowpass

    @property
    def mean(self) -> float:
        """The first of the pair."""
        return self[0]

    @property
    def std(self) -> float:
        """The second of the pair."""
        return self[1]

    def __getnewargs__(self) -> tuple[float, float, tuple[float, ...], tuple[float, ...], float | None]:
        return self.mean, self.std, self.frequencies, self.amplitudes, self.span

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Lowpass):
            return self.__getnewargs__() == other.__getnewargs__()
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


def as_lowpass(lowpass: Iterable[float]) -> tuple[float, float]:
    """The finite mean and standard deviation of a signal's local mean. A `Lowpass` keeps its spectrum."""
    if isinstance(lowpass, Lowpass):
        return lowpass
    try:
        mean, std = lowpass
    except (TypeError, ValueError) as error:
        message = f"lowpass must be a mean and a standard deviation, got {reprlib.repr(lowpass)}"
        raise type(error)(message) from error

    checked_mean = as_number("lowpass mean", mean)
    checked_std = as_number("lowpass std", std, 0, closed="[")
    return float(checked_mean), float(checked_std)
