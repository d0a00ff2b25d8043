"""Inference for models in which a Gaussian process x runs down the tree.

The linear engine, which conditions the process on Gaussian evidence:

- `_passes.py`: the upward and downward passes, with their equations.
- `_smoother.py`: `smooth`, which runs them on plain arrays.
- `_conjugate_gradients.py`: the same solve on a graph with cycles.

The solvers that call it again and again, when the data depend nonlinearly on x:

- `_problem.py`: one batch of trees with its data, and the Gaussian q(x) that a solver finds for it.
- `_solver.py`: the loop that steps until convergence.
- `_newton.py`: Newton's step toward the most probable x.
- `_safeguards.py`: its line search, damping and curvature floor.
- `_diagnostics.py`: whether a fault of the model stopped it.
- `_variational.py`: the step toward the q(x) that is nearest to the posterior.
- `_expectation_propagation.py`: the sweep toward the q(x) whose moments match each node's tilted law.
- `_tilted.py`: those laws.
- `_evidence.py`: its estimate of log p(y), for `jit` and `grad`.
- `_cubature.py`: expectations under q(x).
- `_posterior.py`: the coefficients' mean, covariance and draws, from q(x).
- `_mixture.py`: the posteriors on several overlapping trees, as one.

The exact solver for d = 1, which checks those three:

- `_discretised.py`: the model as discrete states on a grid of x.
- `_grid.py`: `Grid`, which refines that grid and gives the exact E-step.
"""

__all__: list[str] = []
