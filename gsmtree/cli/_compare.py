"""gsmtree compare"""

import warnings
from argparse import Namespace
from pathlib import Path

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import write_out
from gsmtree.cli._paths import check_distinct, collection, files_of
from gsmtree.files import check_writable, read_signal, whole_file


def run(arguments: Namespace) -> int:
    output = arguments.output
    files = files_of(arguments.inputs)
    names = arguments.model or _usual_models(files)
    if output:
        check_writable(output, (".csv", ".json", ".md"))
        check_distinct([*files, *map(Path, names)], [output])
    result = gt.compare(
        {name: open_model(name) for name in names},
        collection(arguments.inputs),
        arguments.sigma,
        transform=arguments.transform,
        peak=arguments.peak,
        bits=arguments.bits,
        seed=arguments.seed,
    )
    forms = {".csv": result.to_csv(), ".json": result.to_json() + "\n", ".md": result.table(arguments.each) + "\n"}
    if arguments.json:
        write_out(forms[".json"])
    elif arguments.csv:
        write_out(forms[".csv"])
    else:
        write_out(forms[".md"])
    if output:
        with whole_file(output) as stream:
            stream.write(forms[output.suffix.lower()].encode(errors="backslashreplace"))
    return 0


def _usual_models(files: list[Path]) -> list[str]:
    """The default model for signals like the first that can be read, a cascade, and a pointwise rule."""
    default = "block-tree"
    for file in filter(Path.is_file, files):
        try:
            with warnings.catch_warnings(action="ignore"):  # the comparison reads it again, and reports on it
                stored = read_signal(file)
        except (OSError, ValueError):
            continue
        if stored.ndim == 1:
            default = "hmt"
        break
    return [default, "cascade", "bayes-shrink"]
