"""Checks for the authors of models.

In reading order:

- `_check`: `check_model`, which runs every check that applies, and the check of storage.
- `_trial`: the model with its parameters set, and a forest to try it on.
- `_density`: whether the density integrates to 1, and whether the sampler follows it.
- `_marginal`: the distribution function of one node's data, which both of those need.
- `_gradients`: whether the derivatives that the engines take are finite and right.
- `_m_step`: whether the M-step of a model with discrete states raises the likelihood.

A check is a function that yields a sentence for each fault that it finds.
"""

from gsmtree.testing._check import ModelCheckError, check_model

__all__ = ["ModelCheckError", "check_model"]
