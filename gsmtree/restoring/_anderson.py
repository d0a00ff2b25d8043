"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011). On a linear one it is much like GMRES."""

import numpy as np

# It remembers as many steps as hold about this many numbers, within these limits.
_REMEMBERED_NUMBERS = 2**20
_FEWEST_STEPS = 8
_MOST_STEPS = 60


class Anderson:
    """It keeps the last few steps of an iteration r <- r + step(r), and extrapolates from them."""

    def __init__(self) -> None:
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._step_changes: list[np.ndarray] = []
        self._result_changes: list[np.ndarray] = []
        self._gram = np.zeros((0, 0))

    def next(self, r: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The combination of the recent results whose steps most nearly cancel."""
        result = r + step
        if self._last is not None:
            last_step, last_result = self._last
            self._remember(step - last_step, result - last_result)
        self._last = step, result

        products = [np.vdot(change, step) for change in self._step_changes]
        weights = np.linalg.lstsq(self._gram, products)[0] if products else []
        for weight, change in zip(weights, self._result_changes, strict=True):
            result = result - weight * change
        return result

    def _remember(self, step_change: np.ndarray, result_change: np.ndarray) -> None:
        length = np.linalg.norm(step_change)
        if length == 0:
            return
        step_change, result_change = step_change / length, result_change / length

        memory = np.clip(_REMEMBERED_NUMBERS // step_change.size, _FEWEST_STEPS, _MOST_STEPS)
        if len(self._step_changes) == memory:
            del self._step_changes[0], self._result_changes[0]
            self._gram = self._gram[1:, 1:]
        self._step_changes.append(step_change)
        self._result_changes.append(result_change)

        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = [np.vdot(change, step_change) for change in self._step_changes]
