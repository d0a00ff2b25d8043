"""gsmtree fit"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.cli._paths import check_distinct, collection, files_of, lead_to_one_place
from gsmtree.files import check_writable


def run(arguments: Namespace) -> int:
    """Fit a model to the inputs, save it, and print its parameters."""
    _check_output(arguments)
    fit = gt.fit(
        collection(arguments.inputs),
        open_model(arguments.model),
        transform=arguments.transform,
        sigma=arguments.sigma,
        channel_axis=arguments.channel_axis,
        fixed=arguments.fixed,
        method=arguments.method,
        max_passes=arguments.max_passes,
        stderr=arguments.stderr,
        checkpoint=arguments.checkpoint,
        workers=arguments.workers,
        client=arguments.scheduler,
    )
    gt.save(fit.model, arguments.output)

    shows_stderr = arguments.stderr and fit.has_stderr
    result = {
        "output": str(arguments.output),
        "model": fit.model.label,
        "transform": None if fit.transform is None else repr(fit.transform),
        "method": fit.method,
        "signals": fit.signals,
        "converged": fit.converged,
        "history": fit.history,
        "parameters": fit.model.parameters(),
        "stderr": fit.stderr if shows_stderr else None,
    }
    show(result, _lines(fit, shows_stderr), arguments.json)
    return 0


def _check_output(arguments: Namespace) -> None:
    """Refuse, before the fit, an output that cannot be written or would replace a file that the fit uses."""
    output = arguments.output
    check_writable(output, (".npz",))
    if arguments.checkpoint and lead_to_one_place(output, arguments.checkpoint / "checkpoint.npz"):
        raise ValueError(f"{output} is the fit's checkpoint; choose another name or folder for the output")
    check_distinct([*files_of(arguments.inputs), Path(arguments.model)], [output])


def _lines(fit: gt.Fit, shows_stderr: bool) -> Iterator[str]:
    ending = "converged" if fit.converged else "stopped unconverged"
    yield f"{fit.model.label} on {fit.model.transform}"
    yield f"{fit.signals} signals; {ending} after {len(fit.history)} passes"
    for name, value in fit.model.parameters().items():
        if np.ndim(value):
            yield f"{name:12} an array of shape {np.shape(value)}; --json prints it"
        elif shows_stderr:
            yield f"{name:12} {value:.5g} +- {fit.stderr[name]:.2g}"
        else:
            yield f"{name:12} {value:.5g}"
