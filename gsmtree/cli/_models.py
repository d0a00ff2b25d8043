"""gsmtree models, and what any command makes of the name of a model or a transform."""

from argparse import Namespace
from pathlib import Path

from gsmtree import models
from gsmtree.cli._output import show
from gsmtree.files import load
from gsmtree.transforms import Blocks, CycleSpun, Transform, Undecimated, Wavelet, first_transform


def open_model(text: str) -> models.Model:
    """A registered model, or the one in a file."""
    is_file = text not in models.available() and (Path(text).exists() or Path(text).suffix or Path(text).name != text)
    return load(text) if is_file else models.get(text)


def open_transform(arguments: Namespace) -> Transform | None:
    """The transform that --transform, --shifts and --undecimated ask for, if they ask for one."""
    if arguments.shifts is None and not arguments.undecimated:
        return None if arguments.transform is None else first_transform(arguments.transform)
    model = open_model(arguments.model or "block-tree")
    base = first_transform(arguments.transform, model.transform, model.default_basis)
    if isinstance(base, Blocks) and not arguments.undecimated:
        return Blocks(arguments.shifts, base.sizes, base.side)
    if not isinstance(base := base.unshifted(), Wavelet):
        raise ValueError(f"{'--undecimated' if arguments.undecimated else '--shifts'} needs a wavelet as --transform")
    if arguments.undecimated:
        return Undecimated(base.name, base.levels, boundary=base.boundary)
    return CycleSpun(base, arguments.shifts)


def run(arguments: Namespace) -> int:
    summaries = models.available()
    width = max(map(len, summaries))
    show(summaries, (f"{name:{width}}  {summary}" for name, summary in summaries.items()), arguments.json)
    return 0
