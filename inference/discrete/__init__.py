"""The sum-product engine: exact inference for discrete states on a tree.

In reading order:

- `_sum_product`: the upward and downward recursions, on plain arrays.
- `_states`: `sum_product` and `States`, which offer those recursions for any tree and likelihoods.
- `_batch`: a model's emissions joined to the recursions. These are the compiled programs, each for one batch of trees.
- `_forest`: `Forest`, which cuts a signal's coefficients into batches, runs a program on each and gathers the results.
- `_posterior`: the posterior of the clean coefficients, with its mean, covariance and draws.
- `_solver`: `SumProduct`, which first fits any parameters that were left unset.

Arrays are packed as `gsmtree.nodewise.LevelLayout` describes. What a model must supply is in `gsmtree.models.discrete`.
"""

__all__: list[str] = []
