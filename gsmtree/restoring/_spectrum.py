"""The eigenvalues of H' R^-1 H, which say how much of a signal the data show, and how clearly.

An operator that does not know them is probed with a random vector. Lanczos's iteration from that vector gives the
nodes and weights of a Gauss quadrature for their distribution (Golub and Meurant, 2010).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._measurement import Measurement

_LANCZOS_STEPS = 40
_BREAKDOWN = 1e-5  # as a fraction of the largest eigenvalue; a smaller step has met every distinct one
_MOST_EIGENVALUES = 4096


class Spectrum(NamedTuple):
    """Some eigenvalues, and the share of all of them that each stands for."""

    eigenvalues: Float[np.ndarray, " n"]
    shares: Float[np.ndarray, " n"]

    @classmethod
    def of(cls, measurement: Measurement) -> "Spectrum":
        H = measurement.H
        known = H.eigenvalues() if measurement.is_even else None
        if known is None:
            probe = np.random.default_rng(0).choice([-1.0, 1.0], measurement.shape)
            return _by_lanczos(lambda x: H.adjoint(measurement.weighted(H.forward(x))), probe)

        # Each run of sorted eigenvalues is replaced by its largest.
        runs = np.array_split(np.sort(known), min(len(known), _MOST_EIGENVALUES))
        return cls(np.array([run[-1] for run in runs]), np.array([len(run) for run in runs]) / len(known))

    @property
    def largest(self) -> float:
        return float(self.eigenvalues.max())

    def shown(self, rho: float) -> float:
        """The share of a signal that a step with this rho takes from the data, and not from the guess."""
        return float(self.shares @ (self.eigenvalues / (self.eigenvalues + rho)))


def _by_lanczos(product: Callable[[Unknowns], Unknowns], probe: Unknowns) -> Spectrum:
    q = probe / np.linalg.norm(probe)
    previous = np.zeros_like(q)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    for _ in range(_LANCZOS_STEPS):
        w = product(q) - off_diagonal[-1] * previous
        diagonal.append(float(np.vdot(q, w)))
        w -= diagonal[-1] * q
        off_diagonal.append(float(np.linalg.norm(w)))
        if off_diagonal[-1] <= _BREAKDOWN * max(diagonal):
            break
        previous, q = q, w / off_diagonal[-1]

    eigenvalues, vectors = scipy.linalg.eigh_tridiagonal(diagonal, off_diagonal[1:-1])
    return Spectrum(np.maximum(eigenvalues, 0), vectors[0] ** 2)
