"""The likelihood of the conditional cascade, and its fit by stochastic gradients.

- `_likelihood.py`: log p(details | rest), as a sum over the nodes.
- `_learner.py`: the passes of a fit, and when it has converged.
- `_examples.py`: the nodes that a fit learns from, and those that it is judged on.
- `_descent.py`: the steps of Adam between two passes.
- `_targeting.py`: the last step, which gives the draws the data's variance.
"""

__all__: list[str] = []
