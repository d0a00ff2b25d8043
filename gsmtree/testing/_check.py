"""Try a model on small inputs, and name each rule that it breaks."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

from gsmtree import models
from gsmtree.files import load, save
from gsmtree.models import Model
from gsmtree.testing._density import density_faults
from gsmtree.testing._gradients import gradient_faults
from gsmtree.testing._m_step import m_step_faults
from gsmtree.testing._trial import Trial


class ModelCheckError(AssertionError):
    """A model broke some rules. `faults` maps each failed check's name to what was found."""

    def __init__(self, model: Model, faults: dict[str, str]) -> None:
        super().__init__("\n  ".join([f"{model.label} fails:", *(f"{name}: {text}" for name, text in faults.items())]))
        self.faults = faults


def check_model(model: Model | str, *, seed: int = 0) -> list[str]:
    """Check a model, at its own parameters, and return the names of the checks that applied to it.

    - "normalisation": the density of one node's data integrates to 1, within 1%.
    - "sampler": draws follow that density; and on a tree, the estimate's error on draws is what the posterior says.
    - "gradients": autodiff is finite and agrees with finite differences; with discrete states, the M-step climbs.
    - "storage": it comes back whole from `save` and `load`.

    A rule with no density gets the last two. A model fitted to images has too many entries to integrate over, so its
    density is checked where noise drowns the signal. Unset parameters take the values that a fit would start from.

    Raises
    ------
    ModelCheckError
        If any check fails. A right model fails by chance about once in 100,000 seeds.

    Examples
    --------
    >>> check_model("laplace-mmse")
    ['normalisation', 'sampler', 'gradients', 'storage']
    """
    given = models.get(model)
    with jax.enable_x64(True):
        trial = Trial.of(given, np.random.default_rng(seed))
        climbing = itertools.chain(gradient_faults(trial), m_step_faults(trial))
        results = [*(density_faults(trial) if trial.has_density else ()), ("gradients", climbing)]
        found = {name: "; ".join(faults) for name, faults in [*results, ("storage", _storage_faults(given))]}
    if any(found.values()):
        raise ModelCheckError(given, {name: text for name, text in found.items() if text})
    return list(found)


def _storage_faults(model: Model) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            save(model, Path(folder) / "model.npz")
            loaded = load(Path(folder) / "model.npz")
        except (TypeError, ValueError) as error:
            yield str(error)
            return
    if not eqx.tree_equal(*(jax.tree.map(lambda leaf: np.asarray(leaf, float), each) for each in (model, loaded))):
        yield f"it came back as {loaded!r}; a constructor must keep the fields that it is given"
