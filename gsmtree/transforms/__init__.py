"""From a signal to coefficients on a tree and back, exactly, at any size."""

from gsmtree._former_names import add_former_names
from gsmtree.transforms._blocks import Blocks
from gsmtree.transforms._named import as_transform, first_transform
from gsmtree.transforms._spun import CycleSpun
from gsmtree.transforms._steerable import Steerable
from gsmtree.transforms._transform import Transform
from gsmtree.transforms._undecimated import Undecimated
from gsmtree.transforms._wavelet import Wavelet

__all__ = ["Blocks", "CycleSpun", "Steerable", "Transform", "Undecimated", "Wavelet", "as_transform", "first_transform"]

add_former_names(__name__)
