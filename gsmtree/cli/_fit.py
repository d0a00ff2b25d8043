"""gsmtree fit"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.cli._paths import check_distinct, collection, files_of
from gsmtree.files import check_writable


def run(arguments: Namespace) -> int:
    check_writable(arguments.output, (".npz",))
    if arguments.checkpoint and arguments.output.resolve() == Path(arguments.checkpoint, "checkpoint.npz").resolve():
        raise ValueError(f"{arguments.output} is the fit's checkpoint; choose another name or folder for the output")
    check_distinct([*files_of(arguments.inputs), Path(arguments.model)], [arguments.output])
    options = ("transform", "sigma", "fixed", "method", "max_passes", "stderr", "checkpoint", "workers")
    settings = {name: getattr(arguments, name) for name in options}
    fit = gt.fit(collection(arguments.inputs), open_model(arguments.model), client=arguments.scheduler, **settings)
    gt.save(fit.model, arguments.output)
    result = {
        "output": str(arguments.output),
        "signals": fit.signals,
        "converged": fit.converged,
        "history": fit.history,
        "parameters": fit.model.parameters(),
        "stderr": fit.stderr if arguments.stderr and fit.has_stderr else None,
    }
    show(result, _lines(fit, result["stderr"] or {}), arguments.json)
    return 0


def _lines(fit: gt.Fit, errors: Any) -> Iterator[str]:
    ending = "converged" if fit.converged else "stopped unconverged"
    yield f"{fit.model.label} on {fit.model.transform}"
    yield f"{fit.signals} signals; {ending} after {len(fit.history)} passes"
    for name, value in fit.model.parameters().items():
        if np.ndim(value):
            yield f"{name:12} an array of shape {np.shape(value)}; --json prints it"
        else:
            yield f"{name:12} {value:.5g}" + (f" +- {errors[name]:.2g}" if errors else "")
