"""Transforms: from a signal to coefficients on a tree and back, exactly, at any size.

The files, in reading order:

- `_transform`: the interface `Transform`, and the words that the other files use.
- `_pyramid`: what wavelets and steerable pyramids share. `_borders` extends a signal for them.
- `_wavelet`: `Wavelet`. `_filter_bank` runs one level of it, with the filters of `_exact_filters`,
  and `_wavelet_atoms` gives its basis functions. `_interval` corrects its filters at a signal's ends.
- `_cycle_spinning` and `_undecimated`: `CycleSpun` and `Undecimated`, which average a wavelet
  transform over some shifts of the signal, or over all of them.
- `_steerable`: `Steerable`. `_steerable_filters` builds its frequency responses.
- `_blocks`: `Blocks`, the block DCT. `_block_grids` cuts an image into blocks and joins them,
  and `_image_sizes` gives the image at smaller sizes.
- `_named`: the transforms that a name stands for.
- `_common`: small steps that several transforms share.
"""

from gsmtree._former_names import add_former_names
from gsmtree.transforms._blocks import Blocks
from gsmtree.transforms._cycle_spinning import CycleSpun
from gsmtree.transforms._named import as_transform, first_transform
from gsmtree.transforms._steerable import Steerable
from gsmtree.transforms._transform import Transform
from gsmtree.transforms._undecimated import Undecimated
from gsmtree.transforms._wavelet import Wavelet

__all__ = [
    "Blocks",
    "CycleSpun",
    "Steerable",
    "Transform",
    "Undecimated",
    "Wavelet",
    "as_transform",
    "first_transform",
]

add_former_names(__name__)
