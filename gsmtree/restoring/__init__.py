"""The front door for linear measurements: `restore`.

The files, in reading order:

- `_restore`: the function, and what its arguments mean. `_data` checks the data and finds their noise.
- `_measurement`: the likelihood's side, which is the step toward the data.
- `_denoiser`: the prior's side, which is any model's denoiser.
- `_splitting`: the iteration between the two. `_first_guess` starts it, `_damping` steadies it, and
  `_anderson` speeds it when it is linear.
- `_estimate`: its result. `_errors` has the error bars and the draws, under the Gaussian prior of `_stand_in`.
- `_doubts`: signs that the data are not what the call takes them for.
"""

from gsmtree.restoring._doubts import OperatorWarning
from gsmtree.restoring._restore import restore

__all__ = ["OperatorWarning", "restore"]
