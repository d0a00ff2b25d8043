"""The goodness-of-fit check that `gsmtree fit` and `gsmtree score` end with."""

from argparse import Namespace
from pathlib import Path

import gsmtree as gt
from gsmtree._checks import whole_number
from gsmtree.cli._collection import collection
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, show
from gsmtree.cli._paths import check_distinct, files_of
from gsmtree.files import check_writable
from gsmtree.models import Model


def check_seed_and_figure(arguments: Namespace) -> None:
    """Refuse, before any work, a bad --seed, or a --plot that cannot be written or would replace an input."""
    whole_number("--seed", arguments.seed, least=0)
    if arguments.plot:
        check_writable(arguments.plot, FIGURE_SUFFIXES)
        check_distinct([*files_of(arguments.inputs), Path(arguments.model)], [arguments.plot])


def run_check(model: Model, arguments: Namespace, transform: str | None = None) -> gt.GoodnessOfFit:
    """Check the model's draws against the inputs, by default in the model's own transform."""
    return gt.goodness_of_fit(
        collection(arguments),
        model,
        transform=transform,
        sigma=arguments.sigma,
        channel_axis=arguments.channel_axis,
        seed=arguments.seed,
    )


def show_check(result: dict[str, object], check: gt.GoodnessOfFit | None, arguments: Namespace) -> None:
    """End a command's output with the check's table, or print its JSON with the check in it. Save any figure."""
    if check is None:
        show({**result, "check": None}, [], arguments.json)
        return

    rows = [{**vars(row), "ratio": row.ratio, "ok": row.ok} for row in check.rows]
    fields = {"ok": check.ok, **vars(check), "rows": rows}
    show({**result, "check": fields}, ["", *str(check).splitlines()], arguments.json)
    if arguments.plot:
        save_figure(gt.plots.goodness_of_fit(check), arguments.plot)
