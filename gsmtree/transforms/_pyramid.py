"""What dyadic filter banks share: the depth, the tree, and the propagation of noise and errors.

Every node of a level has the same d atoms psi_k, shifted to its own place s. If the errors of
different nodes are uncorrelated, with covariance C(s) at node s, then sample t has the variance

    var(t) = sum over levels, s, k and l of  C_kl(s) psi_k(t - s) psi_l(t - s).

The sum over s is a convolution, and is done by FFT. In a redundant frame the errors of neighbouring
nodes are correlated. There the total error is kept by spreading each C_kk over its own atom:

    var(t) = sum over levels, s and k of  C_kk(s) psi_k(t - s)^2 / |psi_k|^2.

If the analysis atoms have the spectra F_k, noise with the power spectrum S gives a node the
covariance R_kl, which is the mean over all frequencies of S F_k conj(F_l).
"""

import dataclasses
import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
import scipy.fft
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from gsmtree._checks import noise_level, one_of, whole_number
from gsmtree.transforms._borders import Grid, GridSamples, cells_inside, crop, extend
from gsmtree.transforms._common import as_signal, cached_tree, foreign_coefficients_error
from gsmtree.transforms._transform import (
    LevelCovariances,
    LevelMaps,
    NodeCovariances,
    NodeValues,
    PowerSpectrum,
    Samples,
    Shape,
    Transform,
    Window,
)
from gsmtree.trees import Coefficients

Band = Float[np.ndarray, "d *level"]
Rest = Float[np.ndarray, "*rest"]
Atoms = Float[np.ndarray, "d *grid"]

# By number of axes. At this depth the rest holds under 0.4% of the noise.
_DEFAULT_LEVELS = {1: 8, 2: 5}

# By default the last two halvings that would fit are not made, so the rest keeps 4 samples a side.
_SPARE_LEVELS = 2

# On a very small grid an atom can vanish, and its energy must not be divided by.
_LEAST_ATOM_ENERGY = 1e-30


class Pyramid(Transform):
    """A transform whose levels are periodic filterings of the signal, on grids that halve.

    A subclass is a frozen dataclass with the fields `levels` and `boundary`. It supplies the
    filtering and the atoms, on a grid that this class chooses.
    """

    levels: int | None
    boundary: str
    _is_tight_frame: ClassVar[bool]
    _boundaries: ClassVar[tuple[str, ...]] = ("symmetric", "periodic")

    @property
    @abstractmethod
    def _margin(self) -> int:
        """How many mirrored samples keep an axis's ends out of each other's fine coefficients."""

    @abstractmethod
    def _analyse(self, signal: GridSamples, grid: Grid) -> tuple[list[Band], Rest]:
        """Each level's coefficients, coarsest first, and the rest."""

    @abstractmethod
    def _synthesise(self, bands: list[Band], rest: Rest, grid: Grid) -> GridSamples:
        """The inverse of `_analyse`."""

    @abstractmethod
    def _white_noise_covariance(self, grid: Grid) -> LevelCovariances:
        """Each level's covariance under white noise of variance 1."""

    @abstractmethod
    def _synthesis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        """The first node's atoms: that of the rest, and then each level's from the coarsest."""

    def _analysis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        """The analysis atoms, in the same order. In a tight frame they are the synthesis atoms."""
        return self._synthesis_atoms(grid)

    def _rest_shape(self, grid: Grid) -> Shape:
        return grid.halved(grid.levels)

    def _rest_noise(self, grid: Grid, rest_atom: Atoms) -> float:
        """The variance of the rest under white noise of variance 1."""
        return np.sum(rest_atom**2)

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "levels", whole_number("levels", self.levels))
        one_of("boundary", self.boundary, self._boundaries)

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        grid = self._grid_for(x.shape)
        bands, rest = self._analyse(extend(x, grid, wraps=self.boundary != "interval"), grid)

        shapes = tuple(band.shape[1:] for band in bands)
        values = np.concatenate([band.reshape(len(band), -1) for band in bands], axis=1).T
        inside = np.concatenate([cells_inside(x.shape, grid, shape).ravel() for shape in shapes])
        noise = noise_level("sigma", sigma) ** 2 * self._white_noise_covariance(grid)
        return Coefficients(cached_tree(shapes), values, noise, rest=rest, shape=x.shape, inside=inside)

    def inverse(self, coefficients: Coefficients) -> Samples:
        grid = self._grid_of(coefficients)
        bands = [np.moveaxis(band, -1, 0) for band in coefficients.bands]
        rest = coefficients.rest.astype(coefficients.values.dtype)
        return crop(self._synthesise(bands, rest, grid), coefficients.shape)

    def variance(self, coefficients: Coefficients, cov: NodeCovariances, rest: float) -> Samples:
        grid = self._grid_of(coefficients)
        atoms = self._synthesis_atoms(grid)

        rest_atom = next(atoms)
        rest_variance = rest * self._rest_noise(grid, rest_atom)
        rest_cov = np.full((*coefficients.rest.shape, 1, 1), rest_variance)
        spectrum = self._variance_spectrum(rest_cov, rest_atom)

        for level_cov, level_atoms in zip(coefficients.tree.split(cov), atoms, strict=True):
            spectrum += self._variance_spectrum(level_cov, level_atoms)

        variance = crop(scipy.fft.irfftn(spectrum, grid.shape), coefficients.shape)
        return np.maximum(variance, 0)

    def coloured_noise(
        self,
        coefficients: Coefficients,
        power: PowerSpectrum,
    ) -> tuple[LevelCovariances, float]:
        grid = self._grid_of(coefficients)
        S = power(grid.shape).ravel()
        spectra = (_flat_spectra(atoms, grid) for atoms in self._analysis_atoms(grid))

        rest_response = np.abs(next(spectra)[0]) ** 2
        rest = float(np.average(S, weights=rest_response))
        noise = np.stack([((F * S) @ F.conj().T).real / S.size for F in spectra])
        return noise, rest

    def with_fixed_levels(self, shape: Shape) -> Self:
        levels = self._grid_for(shape).levels
        return dataclasses.replace(self, levels=levels)  # type: ignore[type-var]

    def with_default_levels(self, levels: int) -> Self:
        return dataclasses.replace(self, levels=self.levels or levels)  # type: ignore[type-var]

    def periodic(self) -> Self:
        return dataclasses.replace(self, boundary="periodic")  # type: ignore[type-var]

    def basis_for(self, shape: Shape) -> tuple[Transform, Window]:
        raise ValueError(
            f"transform {self!r} is redundant, so a density of its coefficients is no density of "
            "the signal; use a model that was fitted on a Wavelet"
        )

    def rest_gain(self, coefficients: Coefficients) -> float:
        grid = self._grid_of(coefficients)
        return 2 ** (grid.levels * grid.ndim / 2)

    def local_means(self, coefficients: Coefficients) -> Float[np.ndarray, "means"]:
        grid = self._grid_of(coefficients)
        inside = cells_inside(coefficients.shape, grid, coefficients.rest.shape)
        return coefficients.rest[inside] / self.rest_gain(coefficients)

    def maps(self, coefficients: Coefficients, values: NodeValues) -> LevelMaps:
        grid = self._grid_of(coefficients)
        maps = []
        for level_values in coefficients.tree.split(values):
            cell_side = grid.shape[0] // level_values.shape[0]
            cells = [np.arange(side) // cell_side for side in coefficients.shape]
            maps.append(np.moveaxis(level_values[np.ix_(*cells)], -1, 0))
        return np.stack(maps)

    def _grid_for(self, shape: Shape) -> Grid:
        """The grid that a signal of this shape is extended to."""
        levels = self._levels_for(shape)
        sides = []
        for side in shape:
            margin = min(self._margin, side) if self.boundary == "symmetric" else 0
            sides.append(_rounded_up(side + 2 * margin, 2**levels))
        return Grid(tuple(sides), levels)

    def _levels_for(self, shape: Shape) -> int:
        """The depth that was asked for, or the default, as far as it fits the shorter side."""
        most = min(shape).bit_length() - 1
        wanted = self.levels
        if wanted is None:
            wanted = min(_DEFAULT_LEVELS[len(shape)], most - _SPARE_LEVELS)
        return max(min(wanted, most), 1)

    def _grid_of(self, coefficients: Coefficients) -> Grid:
        """The grid that the coefficients were made on. Those of another transform are refused."""
        if not coefficients.shape:
            raise foreign_coefficients_error(self, coefficients)
        grid = self._grid_for(coefficients.shape)
        if coefficients.rest.shape != self._rest_shape(grid):
            raise foreign_coefficients_error(self, coefficients)
        if coefficients.noise.shape != self._white_noise_covariance(grid).shape:
            raise foreign_coefficients_error(self, coefficients)
        return grid

    def _variance_spectrum(
        self,
        cov: Float[np.ndarray, "*level d d"],
        atoms: Atoms,
    ) -> Complex[np.ndarray, "*half"]:
        """The real FFT of one level's part of var(t)."""
        grid_shape = atoms.shape[1:]
        level_shape = cov.shape[:-2]
        half_shape = (*grid_shape[:-1], grid_shape[-1] // 2 + 1)

        # Putting zeros between the nodes, to reach the full grid, repeats their spectrum.
        sides = zip(half_shape, level_shape, strict=True)
        repeated = np.ix_(*(np.arange(frequencies) % cells for frequencies, cells in sides))

        terms = _frame_terms(cov, atoms) if self._is_tight_frame else _basis_terms(cov, atoms)
        spectra = (scipy.fft.fftn(C)[repeated] * scipy.fft.rfftn(kernel) for C, kernel in terms)
        return functools.reduce(np.add, spectra)


# One convolution in var(t): an entry of C at each node, and the kernel that spreads it.
_Term = tuple[Float[np.ndarray, "*level"], GridSamples]


def _basis_terms(cov: Float[np.ndarray, "*level d d"], atoms: Atoms) -> Iterator[_Term]:
    """The terms of the formula for a basis."""
    for k, j in itertools.combinations_with_replacement(range(len(atoms)), 2):
        count = 1 if k == j else 2  # C is symmetric, so (k, j) stands for (j, k) too
        yield cov[..., k, j] * count, atoms[k] * atoms[j]


def _frame_terms(cov: Float[np.ndarray, "*level d d"], atoms: Atoms) -> Iterator[_Term]:
    """The terms of the formula for a redundant frame."""
    for k, atom in enumerate(atoms):
        energy = max(np.sum(atom**2), _LEAST_ATOM_ENERGY)
        yield cov[..., k, k], atom**2 / energy


def _flat_spectra(atoms: Atoms, grid: Grid) -> Complex[np.ndarray, "d frequencies"]:
    return scipy.fft.fftn(atoms, grid.shape).reshape(len(atoms), -1)


def _rounded_up(number: int, multiple: int) -> int:
    return (number + multiple - 1) // multiple * multiple
