"""Whether the M-step of a model with discrete states raises the likelihood, on draws from the model itself."""

from collections.abc import Iterator

from gsmtree.models import DiscreteStates
from gsmtree.testing._trial import Trial

_STEPS = 4  # of EM
_TOLERANCE = 1e-5  # nats for each node


def m_step_faults(trial: Trial) -> Iterator[str]:
    """EM starts at the truth, which is so near the maximum that even a slightly wrong step lowers the likelihood."""
    if not isinstance(trial.model, DiscreteStates):
        return
    y = trial.observe(trial.draw(trial.tree), noise_quantile=0.25)

    fixed_parameters = ()
    learner = trial.method.learner(trial.model, y.summary(), fixed_parameters)
    search = learner.first_search()
    for _ in range(_STEPS):
        e_step = learner.e_step(search.trial)
        assert e_step is not None
        search = learner.update(search, e_step([y]), _TOLERANCE)
        if search.stuck:
            yield learner.why_stuck(search)
        if search.stuck or search.converged:
            return
