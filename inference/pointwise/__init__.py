"""The solver for pointwise rules, which estimates each subband by itself.

In reading order:

    _bands        the subbands of some coefficients, in units of their noise
    _solver       `Pointwise`: fit the rule to each subband, and apply it
    _tables       interpolation of a costly function of a coefficient's size
    _posterior    error bars and draws under a prior
    _maximum      the check that a prior's fitted parameters are the likeliest
"""

__all__: list[str] = []
