"""gsmtree compare"""

from argparse import Namespace
from pathlib import Path

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._paths import check_distinct, collection, files_of
from gsmtree.files import check_writable, whole_file


def run(arguments: Namespace) -> int:
    output, names = arguments.output, arguments.model or ["block-tree", "cascade", "bayes-shrink"]
    if output:
        check_writable(output, (".csv", ".json", ".md"))
        check_distinct([*files_of(arguments.inputs), *map(Path, names)], [output])
    options = {"transform": arguments.transform, "peak": arguments.peak, "bits": arguments.bits, "seed": arguments.seed}
    result = gt.compare(
        {name: open_model(name) for name in names}, collection(arguments.inputs), arguments.sigma, **options
    )
    forms = {".csv": result.to_csv(), ".json": result.to_json() + "\n", ".md": result.table(arguments.each) + "\n"}
    print(forms[".json" if arguments.json else ".csv" if arguments.csv else ".md"], end="")
    if output:
        with whole_file(output) as stream:
            stream.write(forms[output.suffix.lower()].encode(errors="backslashreplace"))
    return 0
