"""The length of the iteration's steps at one level. A denoiser that is not convex can make whole steps swing."""

import numpy as np

from gsmtree.operators._operator import Unknowns

_REVERSAL = -0.3  # a step whose cosine with the last is under this has swung back
_SHORTEST = 1 / 16

# In steps of which none made the shortest move yet: when the length is halved again, and when the iteration gives up.
_LAP = 6
_PATIENCE = 25


class Damping:
    """It halves the steps whenever they swing back, or go on circling after that.

    Attributes
    ----------
    length
        The share of a whole step that is taken.
    moves
        How far each step at this level would have moved the estimate, had it been whole.
    """

    def __init__(self) -> None:
        self.length = 1.0
        self.moves: list[float] = []
        self._last_step: Unknowns | float = 0.0

    def damped(self, step: Unknowns) -> Unknowns:
        lengths = np.sqrt(np.sum(step**2) * np.sum(self._last_step**2))
        has_reversed = np.sum(step * self._last_step) < _REVERSAL * lengths
        is_circling = len(self.moves) % _LAP == 0 and self._has_swung_for(_LAP)
        if has_reversed or is_circling:
            self.length = max(self.length / 2, _SHORTEST)
        self._last_step = step
        return self.length * step

    def start_level(self) -> None:
        self.length = 1.0
        self.moves = []

    @property
    def has_stalled(self) -> bool:
        return self._has_swung_for(_PATIENCE)

    def _has_swung_for(self, steps: int) -> bool:
        if self.length == 1 or len(self.moves) <= steps:
            return False
        return min(self.moves[-steps:]) >= min(self.moves[:-steps])
