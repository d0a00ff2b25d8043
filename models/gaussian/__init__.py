"""Models in which a Gaussian process x runs down the tree. The chief one is the GSM cascade.

In reading order:

- `_cascade`: `Cascade`, which puts the next three together.
- `_mar`: `MAR`, the multiscale autoregressive process x.
- `_nonlinearity_base` and `_nonlinearities`: the functions h that turn x into a multiplier.
- `_scale_mixture`: the likelihood of one node's data, given x.
- `_family_base` and `_families`: Gaussian scale mixtures, each both a marginal law and an h.
- `_observed`: `ObservedProcess`, the same x seen through a likelihood of the user's own.
- `_multifractal` and `_scaling`: a cascade from its multifractal exponents, and the exponents of a cascade.

These support them:

- `_cascade_arguments`: the checks of a cascade's arguments.
- `_matrices`: the short forms in which A, Q and P_u may be given.
- `_coordinates`: the unconstrained steps by which a fit moves the parameters.
- `_unit_variance`: how a fit holds the scale of x.
- `_mixing`: the quantiles of the families' mixing laws.
- `_spline_table`: those quantiles as a table that JAX can differentiate.
"""

__all__: list[str] = []
