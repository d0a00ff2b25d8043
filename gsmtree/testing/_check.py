"""Try a model on small inputs, and name each check that it fails."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

from gsmtree import models
from gsmtree.files import save
from gsmtree.files._models import load_model
from gsmtree.models import Model
from gsmtree.testing._density import density_faults
from gsmtree.testing._gradients import gradient_faults
from gsmtree.testing._m_step import m_step_faults
from gsmtree.testing._trial import Trial


class ModelCheckError(AssertionError):
    """A model failed some of the checks of `check_model`.

    Parameters
    ----------
    model
        The model that was checked. The message names it.
    faults
        The name of each failed check, with what was found. It is kept as the attribute `faults`.
    """

    def __init__(self, model: Model, faults: dict[str, str]) -> None:
        lines = [f"{model.label} fails:"]
        lines += [f"  {name}: {text}" for name, text in faults.items()]
        super().__init__("\n".join(lines))
        self.faults = faults


def check_model(model: Model | str, *, seed: int = 0) -> list[str]:
    """Check a model, at its own parameters, in up to four ways.

    - "normalisation": the density of one node's data integrates to 1, within 1%.
    - "sampler": draws follow that density; and on a tree, the estimate's error on draws is what the posterior says.
    - "gradients": autodiff is finite and agrees with finite differences. With discrete states, the M-step also raises
      the likelihood.
    - "storage": it comes back whole from `save` and `load`.

    A rule with no density gets the last two. A model fitted to images has too many entries to integrate over, so its
    density is checked in noise that is far stronger than the signal. A conditional cascade's is checked by
    importance sampling, in the contexts of one of its own draws.

    Parameters
    ----------
    model
        A model, or the name of one. Unset parameters take the values that a fit would start from.
    seed
        It fixes the random draws that the checks are made on.

    Returns
    -------
    list of str
        The names of the checks that applied to the model, all of which it passed.

    Raises
    ------
    ModelCheckError
        If any check fails. A right model fails by chance about once in 100,000 seeds.

    Examples
    --------
    >>> check_model("laplace-mmse")
    ['normalisation', 'sampler', 'gradients', 'storage']
    """
    model = models.get(model)
    faults: dict[str, list[str]] = {}
    with jax.enable_x64(True):
        trial = Trial.of(model, np.random.default_rng(seed))
        if trial.has_density:
            faults |= density_faults(trial)
        faults["gradients"] = [*gradient_faults(trial), *m_step_faults(trial)]
        faults["storage"] = list(_storage_faults(model))

    failed = {name: "; ".join(found) for name, found in faults.items() if found}
    if failed:
        raise ModelCheckError(model, failed)
    return list(faults)


def _storage_faults(model: Model) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.npz"
        try:
            save(model, path)
            loaded = load_model(path)
        except (TypeError, ValueError) as error:
            yield str(error)
            return
    if not eqx.tree_equal(_with_float_arrays(model), _with_float_arrays(loaded)):
        yield f"it came back as {loaded!r}; a constructor must keep the fields that it is given"


def _with_float_arrays(model: Model) -> Model:
    """The model with every number as a NumPy array, so that only values are compared and not their types."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), model)
