"""gsmtree sample"""

import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import gsmtree as gt
from gsmtree._checks import whole_number
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.cli._parser import DEFAULT_SHAPE
from gsmtree.cli._paths import check_distinct
from gsmtree.files import Stored, check_size, check_writable, read_signal, write_signal
from gsmtree.files._signals import FORMAT_BY_SUFFIX
from gsmtree.files._tiff import TIFF
from gsmtree.files._tiff_layout import GEOREFERENCING
from gsmtree.fitting._sample import DEFAULT_FACTOR
from gsmtree.models import Lowpass, Model

_MOST_DRAWS = 100_000
_MOST_CLIPPED_SHARE = 0.25  # a dark or bright draw of a good model loses less


def run(arguments: Namespace) -> int:
    """Draw signals from a model, and write each to a file."""
    check_writable(arguments.output)
    outputs = _numbered(arguments.output, whole_number("--n", arguments.n, most=_MOST_DRAWS))
    check_distinct([arguments.coarse, Path(arguments.model)], outputs)

    coarse = None if arguments.coarse is None else _read_coarse(arguments.coarse)
    shape = arguments.shape
    if coarse is not None and shape is DEFAULT_SHAPE:  # the very object, so --shape was not given
        shape = tuple(DEFAULT_FACTOR * side for side in coarse.shape)
    check_size(shape, "--shape asks for")
    check_size((len(outputs), *shape), "--n and --shape ask for")

    model = open_model(arguments.model)
    draws = gt.sample(
        model,
        shape,
        seed=arguments.seed,
        n=len(outputs),
        transform=arguments.transform,
        stationary=arguments.stationary,
        coarse=coarse,
    )
    layouts = [_layout(output, draw, model) for output, draw in zip(outputs, draws, strict=True)]
    for output, like in zip(outputs, layouts, strict=True):
        check_writable(output, like=like)
    for output, draw, like in zip(outputs, draws, layouts, strict=True):
        write_signal(output, draw, like)
        _warn_if_clipped(output, draw, like)

    names = [str(output) for output in outputs]
    result = {"output": names[0], "outputs": names, "shape": list(shape), "seed": arguments.seed}
    size = "x".join(map(str, shape))
    show(result, [f"{name}: {size}, seed {arguments.seed}" for name in names], arguments.json)
    return 0


def _warn_if_clipped(path: Path, draw: NDArray, like: Stored) -> None:
    if like.values.dtype != np.uint8:
        return
    share = np.mean((draw < 0) | (draw > 255))
    if share > _MOST_CLIPPED_SHARE:
        message = f"{path}: {share:.0%} of the draw was clipped to 0..255; write .tif or .npy to keep it whole"
        warnings.warn(message, gt.DrawWarning, stacklevel=1)


def _numbered(path: Path, count: int) -> list[Path]:
    """The path itself for one draw. For more, it has a number before its suffix."""
    if count == 1:
        return [path]
    digits = len(str(count))
    return [path.with_stem(f"{path.stem}-{number:0{digits}}") for number in range(1, count + 1)]


def _read_coarse(path: Path) -> NDArray:
    stored = read_signal(path)
    if stored.channels > 1 or stored.pages or stored.further_series or stored.ndim > 2:
        raise ValueError(f"{path}: --coarse must be one grey picture or one column, got shape {stored.values.shape}")
    if GEOREFERENCING in stored.tags:
        warnings.warn(f"{path}: the draws cover the same ground, but do not carry its {GEOREFERENCING}", stacklevel=1)

    values = stored.observed()
    return values if stored.channel_axis is None else values.squeeze(stored.channel_axis)


def _layout(path: Path, draw: NDArray, model: Model) -> Stored:
    """In a format of whole numbers, a model of 8-bit pictures gets 8 bits, however dark or bright its draw is."""
    kind = FORMAT_BY_SUFFIX[path.suffix.lower()]
    law = model.lowpass
    is_of_8_bits = isinstance(law, Lowpass) and law.span is not None and 0 < law.mean < law.span and 16 < law.span < 256
    if is_of_8_bits and kind is not TIFF and kind.depths is not None:
        return Stored(np.broadcast_to(np.uint8(0), draw.shape))
    return Stored(draw)
