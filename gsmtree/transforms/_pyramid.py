"""What dyadic filter banks share: depth, borders, the tree, and the spreading of variances.

The filters themselves are periodic. The signal is first extended to sides that halve evenly at every level, which is
what makes any size exact and every level a whole grid of the tree.
"""

import dataclasses
import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import noise_level, one_of, whole_number
from gsmtree.transforms._transform import Spectrum, Transform
from gsmtree.trees import Coefficients, Tree

Shape = tuple[int, ...]

_DEFAULT_LEVELS = {1: 8, 2: 5}  # by number of axes; below this the low-pass rest holds under 0.4% of the noise
_SPARE_LEVELS = 2  # by default the low-pass rest keeps 4 samples a side or more

tree_over = functools.lru_cache(maxsize=4)(Tree.from_shapes)


@dataclass(frozen=True)
class Grid:
    """The periodic domain that a signal is extended to, and the number of halvings."""

    shape: Shape
    levels: int

    def halved(self, times: int) -> Shape:
        return tuple(side >> times for side in self.shape)


class Pyramid(Transform):
    """A transform whose levels are periodic filterings of the signal, on grids that halve."""

    levels: int | None
    boundary: str
    _is_tight_frame: ClassVar[bool]

    @property
    @abstractmethod
    def _margin(self) -> int:
        """How many mirrored samples keep the two ends of an axis out of each other's fine coefficients."""

    @abstractmethod
    def _analyse(self, signal: NDArray, grid: Grid) -> tuple[list[NDArray], NDArray]:
        """The bands, coarsest first and each of shape (d, *sides), and the low-pass rest."""

    @abstractmethod
    def _synthesise(self, bands: list[NDArray], rest: NDArray, grid: Grid) -> NDArray:
        """The inverse of `_analyse`."""

    @abstractmethod
    def _unit_noise(self, grid: Grid) -> NDArray:
        """Each level's covariance (levels, d, d) under white noise of variance 1."""

    @abstractmethod
    def _atoms(self, grid: Grid) -> Iterator[NDArray]:
        """The signals (d, *grid.shape) that the first node's entries stand for: the rest's, then each level's."""

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "levels", whole_number("levels", self.levels))
        one_of("boundary", self.boundary, ("symmetric", "periodic"))

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        grid = self._grid(x.shape)
        bands, rest = self._analyse(_extend(x, grid.shape), grid)
        shapes = tuple(band.shape[1:] for band in bands)
        values = np.concatenate([band.reshape(len(band), -1) for band in bands], axis=1).T
        inside = np.concatenate([_inside(x.shape, grid.shape, shape).ravel() for shape in shapes])
        noise = noise_level("sigma", sigma) ** 2 * self._unit_noise(grid)
        return Coefficients(tree_over(shapes), values, noise, rest=rest, shape=x.shape, inside=inside)

    def inverse(self, coefficients: Coefficients) -> NDArray:
        grid = self._grid_of(coefficients)
        bands = [np.moveaxis(band, -1, 0) for band in coefficients.bands]
        signal = self._synthesise(bands, coefficients.rest.astype(coefficients.values.dtype), grid)
        return signal[tuple(map(slice, coefficients.shape))]

    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        grid = self._grid_of(coefficients)
        atoms = self._atoms(grid)
        low = next(atoms)
        rest_cov = np.full((*coefficients.rest.shape, 1, 1), rest * self._rest_noise(grid, low))
        spectrum = self._spread(rest_cov, low)
        for level_cov, level_atoms in zip(coefficients.tree.split(cov), atoms, strict=True):
            spectrum += self._spread(level_cov, level_atoms)
        return np.maximum(scipy.fft.irfftn(spectrum, grid.shape)[tuple(map(slice, coefficients.shape))], 0)

    def coloured_noise(self, coefficients: Coefficients, power: Spectrum) -> tuple[NDArray, float]:
        grid = self._grid_of(coefficients)
        S = power(grid.shape).ravel()
        low, *bands = (scipy.fft.fftn(a, grid.shape).reshape(len(a), -1) for a in self._analysis_atoms(grid))
        noise = np.stack([((F * S) @ F.conj().T).real / S.size for F in bands])
        return noise, float(np.average(S, weights=np.abs(low[0]) ** 2))

    def with_fixed_levels(self, shape: Shape) -> Self:
        return dataclasses.replace(self, levels=self._grid(shape).levels)  # type: ignore[type-var]

    def basis_for(self, shape: Shape) -> tuple[Transform, tuple[slice, ...]]:
        if self._is_tight_frame:
            raise self._redundant()
        levels = self._grid(shape).levels
        spare = [side % 2**levels for side in shape]
        window = tuple(slice(n // 2, side - (n - n // 2)) for side, n in zip(shape, spare, strict=True))
        return dataclasses.replace(self, levels=levels, boundary="periodic"), window  # type: ignore[type-var]

    def rest_gain(self, coefficients: Coefficients) -> float:
        grid = self._grid_of(coefficients)
        return 2 ** (grid.levels * len(grid.shape) / 2)

    def local_means(self, coefficients: Coefficients) -> NDArray:
        inside = _inside(coefficients.shape, self._grid_of(coefficients).shape, coefficients.rest.shape)
        return coefficients.rest[inside] / self.rest_gain(coefficients)

    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        grid, maps = self._grid_of(coefficients), []
        for band in coefficients.tree.split(values):
            stride = grid.shape[0] // band.shape[0]
            maps.append(np.moveaxis(band[np.ix_(*(np.arange(side) // stride for side in coefficients.shape))], -1, 0))
        return np.stack(maps)

    def _analysis_atoms(self, grid: Grid) -> Iterator[NDArray]:
        """Like `_atoms`: the signals whose inner products give the first node's entries."""
        return self._atoms(grid)

    def _rest_shape(self, grid: Grid) -> Shape:
        return grid.halved(grid.levels)

    def _rest_noise(self, grid: Grid, atoms: NDArray) -> float:
        """The variance of the rest under white noise of variance 1."""
        return np.sum(atoms**2)

    def _redundant(self) -> ValueError:
        return ValueError(
            f"transform {self!r} is redundant, so a density of its coefficients is no density of the signal; "
            "use a model that was fitted on a Wavelet"
        )

    def _spread(self, cov: NDArray, atoms: NDArray) -> NDArray:
        """The spectrum of one level's share of the variance.

        For a basis that is the sum of C_kl psi_k psi_l over nodes. In a redundant frame the errors of neighbours are
        correlated, and their total is kept by spreading each C_kk over psi_k^2 scaled to sum to 1.
        """
        shape, d = atoms.shape[1:], len(atoms)
        if self._is_tight_frame:
            terms = ((cov[..., k, k], atoms[k] ** 2 / max(np.sum(atoms[k] ** 2), 1e-30)) for k in range(d))
        else:
            pairs = itertools.combinations_with_replacement(range(d), 2)
            terms = ((cov[..., k, j] * (1 if k == j else 2), atoms[k] * atoms[j]) for k, j in pairs)
        # Putting zeros between the nodes, to reach the full grid, repeats their spectrum.
        half = (*shape[:-1], shape[-1] // 2 + 1)
        repeat = np.ix_(*(np.arange(n) % side for n, side in zip(half, cov.shape, strict=False)))
        return functools.reduce(np.add, (scipy.fft.fftn(C)[repeat] * scipy.fft.rfftn(psi) for C, psi in terms))

    def _grid(self, shape: Shape) -> Grid:
        room = min(shape).bit_length() - 1
        wanted = self.levels or min(_DEFAULT_LEVELS[len(shape)], room - _SPARE_LEVELS)
        levels = max(min(wanted, room), 1)
        margins = (2 * min(self._margin, side) * (self.boundary == "symmetric") for side in shape)
        sides = (side + margin for side, margin in zip(shape, margins, strict=True))
        return Grid(tuple(side + -side % 2**levels for side in sides), levels)

    def _grid_of(self, coefficients: Coefficients) -> Grid:
        if coefficients.shape:
            grid = self._grid(coefficients.shape)
            same_rest = self._rest_shape(grid) == coefficients.rest.shape
            if same_rest and self._unit_noise(grid).shape == coefficients.noise.shape:
                return grid
        raise ValueError(f"coefficients must come from {self!r}, got others on {coefficients.tree!r}")


def as_signal(signal: ArrayLike) -> NDArray:
    """A transform's input, checked, as float32 if it is that and otherwise float64."""
    x = np.asarray(signal)
    if x.dtype.kind not in "biuf":
        raise TypeError(f"signal must hold real numbers, got dtype {x.dtype}")
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(f"signal must have 1 or 2 axes and at least one sample, got shape {x.shape}")
    return x.astype(np.float32 if x.dtype == np.float32 else np.float64, copy=False)


def _extend(signal: NDArray, shape: Shape) -> NDArray:
    """Mirror both ends. The mirror of the start wraps round to the far end, so that the signal keeps its origin."""
    for axis, (side, total) in enumerate(zip(signal.shape, shape, strict=True)):
        if total > side:
            before = (total - side) // 2
            source = np.pad(np.arange(side), (before, total - side - before), mode="symmetric")
            signal = signal.take(np.roll(source, -before), axis)
    return signal


def _inside(signal: Shape, extended: Shape, level: Shape) -> NDArray:
    """Whether the centre of each of a level's cells lies on the signal; the first always counts."""
    counts = (max(round(side * cells / total), 1) for side, total, cells in zip(signal, extended, level, strict=True))
    inside = np.zeros(level, bool)
    inside[tuple(map(slice, counts))] = True
    return inside
