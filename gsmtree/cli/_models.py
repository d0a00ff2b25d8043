"""gsmtree models, and what any command makes of the name of a model or a transform."""

from argparse import Namespace
from pathlib import Path

from gsmtree import models
from gsmtree.cli._output import show
from gsmtree.files._models import load_model
from gsmtree.transforms import Blocks, CycleSpun, Transform, Undecimated, Wavelet, first_transform


def run(arguments: Namespace) -> int:
    """List the registered models."""
    summaries = models.available()
    width = max(map(len, summaries))
    lines = [f"{name:{width}}  {summary}" for name, summary in summaries.items()]
    show(summaries, lines, arguments.json)
    return 0


def open_model(text: str) -> models.Model:
    """The registered model of this name, or else the one in the file of this name."""
    path = Path(text)
    is_like_a_path = path.exists() or bool(path.suffix) or path.name != text
    if is_like_a_path and text not in models.available():
        return load_model(text)
    return models.get(text)


def open_transform(arguments: Namespace, model: models.Model) -> Transform | None:
    """The transform that --transform, --shifts and --undecimated ask for with this model, if they ask for one."""
    if arguments.shifts is None and not arguments.undecimated:
        return None if arguments.transform is None else first_transform(arguments.transform)

    basis = model.default_basis
    if isinstance(model, models.Rule) and basis == models.Model.default_basis:
        basis = "sym8"  # what a pointwise rule denoises on, which is not what it is fitted on
    base = first_transform(arguments.transform, model.transform, basis)
    if arguments.undecimated:
        wavelet = _wavelet_of(base, "--undecimated")
        return Undecimated(wavelet.name, wavelet.levels, boundary=wavelet.boundary)
    if isinstance(base, Blocks):
        return Blocks(arguments.shifts, base.sizes, base.side)
    return CycleSpun(_wavelet_of(base, "--shifts"), arguments.shifts)


def _wavelet_of(transform: Transform, flag: str) -> Wavelet:
    wavelet = transform.unshifted()
    if not isinstance(wavelet, Wavelet):
        raise ValueError(f"{flag} needs a wavelet as --transform")
    return wavelet
