"""Learning a model's parameters by expectation-maximisation (EM). In reading order:

_learner.py, _sums.py
    `Learner`: what a fit asks of every kind of EM. And the sufficient statistics that its E-step returns.
_cascade.py
    One iteration for the cascade and other latent Gaussian models: the E-step, the M-step and the update.
_cascade_e_step.py, _cascade_m_step.py, _quasi_newton.py
    Those three parts in full.
_cascade_ep.py, _tree_gradients.py, _trust_region.py
    What differs under expectation propagation, whose search knows the true curvature.
_cascade_bound.py
    The estimate of the likelihood, and the lower bound on it, that score such a fit.
_over_relaxed.py
    One iteration for the models whose M-step gives the new parameters outright. Two kinds use it:
_discrete.py, _histograms.py
    Models with discrete states, and pointwise priors.
_errors.py
    The standard errors of every kind of fit.

`gsmtree.fitting` holds the loop that repeats an iteration over a collection of signals.
"""

__all__: list[str] = []
