"""gsmtree compare"""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import gsmtree as gt
from gsmtree.cli._collection import collection
from gsmtree.cli._models import open_model, open_transform
from gsmtree.cli._noise import open_noise
from gsmtree.cli._output import write_out
from gsmtree.cli._parser import DEFAULT_SIGMAS
from gsmtree.cli._paths import check_distinct, files_of
from gsmtree.files import check_writable, read_signal, whole_file
from gsmtree.models import Model
from gsmtree.transforms import Transform


def run(arguments: Namespace) -> int:
    """Compare models on the inputs, print the table, and write it if asked."""
    output = arguments.output
    files = files_of(arguments.inputs)
    names = arguments.model or _usual_models(files, arguments)
    if output:
        check_writable(output, (".csv", ".json", ".md"))
        check_distinct([*files, *map(Path, names), Path(arguments.noise)], [output])

    models = {name: open_model(name) for name in names}
    # The library warns of a sigma that it has no use for, so it is given none that was not typed.
    sigma = {} if arguments.sigma is DEFAULT_SIGMAS else {"sigma": arguments.sigma}
    result = gt.compare(
        models,
        collection(arguments),
        noise=open_noise(arguments),
        transform=_shared_transform(arguments, models.values()),
        channel_axis=arguments.channel_axis,
        peak=arguments.peak,
        bits=arguments.bits,
        seed=arguments.seed,
        effort=arguments.effort,
        **sigma,
    )

    text_by_suffix = {
        ".csv": result.to_csv(),
        ".json": result.to_json() + "\n",
        ".md": result.table(arguments.each) + "\n",
    }
    if arguments.json:
        write_out(text_by_suffix[".json"])
    elif arguments.csv:
        write_out(text_by_suffix[".csv"])
    else:
        write_out(text_by_suffix[".md"])
    if output:
        text = text_by_suffix[output.suffix.lower()]
        with whole_file(output) as stream:
            stream.write(text.encode(errors="backslashreplace"))
    return 0


def _shared_transform(arguments: Namespace, models: Iterable[Model]) -> Transform | None:
    """The one transform that the flags ask for, if they ask for one."""
    first, *others = [open_transform(arguments, model) for model in models]
    if any(other != first for other in others):
        flag = "--undecimated" if arguments.undecimated else "--shifts"
        raise ValueError(f"{flag} needs --transform here, as the models' own transforms differ")
    return first


def _usual_models(files: list[Path], arguments: Namespace) -> list[str]:
    """The default model for signals like these, a cascade, and a pointwise rule."""
    default = "hmt" if _first_is_1d(files, arguments) else "block-tree"
    return [default, "cascade", "bayes-shrink"]


def _first_is_1d(files: list[Path], arguments: Namespace) -> bool:
    """Whether the first file that can be read holds 1-D signals."""
    for file in filter(Path.is_file, files):
        try:
            with warnings.catch_warnings(action="ignore"):  # the comparison reads it again, and reports on it
                stored = read_signal(file, columns=arguments.column, decimal=arguments.decimal)
        except (OSError, ValueError):
            continue
        if stored.is_bare_array and arguments.channel_axis is not None:
            return stored.values.ndim == 2
        return stored.ndim == 1
    return False
