"""Whether the M-step of a model with discrete states climbs the likelihood, on draws from the model itself."""

from collections.abc import Iterator

import numpy as np

from gsmtree.inference import as_method
from gsmtree.models import DiscreteStates
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients

_STEPS = 4
_TOLERANCE = 1e-5  # nats for each node


def m_step_faults(trial: Trial) -> Iterator[str]:
    """EM starts at the truth, which is so near the maximum that even a slightly wrong step leads downhill."""
    if not isinstance(trial.model, DiscreteStates):
        return
    clean = trial.draw(trial.tree)
    sigma = float(np.quantile(np.abs(clean), 0.25) or clean.std())
    y = Coefficients(trial.tree, clean + sigma * trial.rng.standard_normal(clean.shape), sigma**2)
    learner = as_method(trial.model.default_method(trial.d), trial.model).learner(trial.model, y.summary(), ())
    search = learner.first_search()
    for _ in range(_STEPS):
        e_step = learner.e_step(search.trial)
        assert e_step is not None
        search = learner.update(search, e_step([y]), _TOLERANCE)
        if search.stuck:
            yield learner.why_stuck(search)
        if search.stuck or search.converged:
            return
