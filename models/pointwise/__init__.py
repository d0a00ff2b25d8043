"""Pointwise rules, which estimate each subband of y = b + N(0, sigma^2) by itself.

What every rule is built on, in reading order:

    _subband               a subband in units of sigma, and its statistics
    _rule                  `Rule`: a curve e(t), and how its parameters are estimated
    _prior                 `Prior`: a rule that comes from a density, with its posterior and its draws
    _quadrature            the integrals of a prior that has no closed form
    _draws                 the draws of a prior that has no sampler
    _fisher_scoring        the search for a prior's likeliest parameters

Rules with no density:

    _thresholds            soft and hard thresholds: universal, minimax, SURE and BayesShrink
    _linear                the James-Stein and local Wiener gains
    _oracles               bounds that need the clean signal

Priors:

    _laplace               Laplace priors, with their closed forms in `_laplace_integrals`
    _generalised_laplace   the generalised Laplace prior
    _probshrink            ProbShrink under that prior, with and without the neighbours
    _gaussian_mixtures     finite mixtures of Gaussians, with their EM in `_mixture_em`
    _continuous_mixtures   the Bessel K and stable laws, as fine mixtures of Gaussians
"""

__all__: list[str] = []
