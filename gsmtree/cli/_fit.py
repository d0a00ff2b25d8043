"""gsmtree fit"""

from argparse import Namespace
from pathlib import Path

import gsmtree as gt
from gsmtree.cli._check import check_seed_and_figure, run_check, show_check
from gsmtree.cli._collection import collection
from gsmtree.cli._models import open_model
from gsmtree.cli._noise import open_noise
from gsmtree.cli._output import say, show_lines
from gsmtree.cli._paths import check_distinct, files_of, lead_to_one_place
from gsmtree.files import check_writable
from gsmtree.models import Model


def run(arguments: Namespace) -> int:
    """Fit a model to the inputs, save it, and print its summary and how its draws compare with the inputs."""
    _check_output(arguments)
    check_seed_and_figure(arguments)
    noise = open_noise(arguments)
    if noise not in (None, "gaussian"):
        if arguments.plot:
            raise ValueError("--plot does not go with --noise, as the check of the draws takes white noise only")
        arguments.check = False
    fit = gt.fit(
        collection(arguments),
        open_model(arguments.model),
        transform=arguments.transform,
        sigma=(arguments.sigma or None) if isinstance(noise, gt.Correlated) else arguments.sigma,
        noise=noise,
        channel_axis=arguments.channel_axis,
        fixed=arguments.fixed,
        method=arguments.method,
        tolerance=arguments.tolerance,
        max_passes=arguments.max_passes,
        stderr=arguments.stderr,
        checkpoint=arguments.checkpoint,
        workers=arguments.workers,
        client=arguments.scheduler,
    )
    gt.save(fit.model, arguments.output)
    if not arguments.json:
        show_lines(fit.summary(stderr=arguments.stderr).splitlines())  # now, as the check takes a while
        if fit.noise is not None:
            show_lines(["", *str(fit.noise).splitlines()])

    shows_stderr = arguments.json and arguments.stderr and fit.has_stderr
    result: dict[str, object] = {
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
    check = _check_if_possible(fit.model, arguments) if arguments.check else None
    show_check(result, check, arguments)
    return 0


def _check_output(arguments: Namespace) -> None:
    """Refuse, before the fit, an output that cannot be written or would replace a file that the fit uses."""
    output = arguments.output
    check_writable(output, (".npz",))
    if arguments.checkpoint and lead_to_one_place(output, arguments.checkpoint / "checkpoint.npz"):
        raise ValueError(f"{output} is the fit's checkpoint; choose another name or folder for the output")
    check_distinct([*files_of(arguments.inputs), Path(arguments.model), Path(arguments.noise)], [output])


def _check_if_possible(model: Model, arguments: Namespace) -> gt.GoodnessOfFit | None:
    """The fit is saved by now, so a model that cannot be drawn from is no reason to fail."""
    try:
        return run_check(model, arguments)
    except (TypeError, ValueError) as error:
        say(f"warning: the fit was saved, but not checked against its draws: {error}")
        return None
