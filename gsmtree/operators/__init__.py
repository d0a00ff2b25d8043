"""Linear measurements: the H of y = Hx + noise.

The files, in reading order:

- `_operator`: `Operator`, which a user describes, and `LinearMap`, which is that operator at one size.
- `_blur`, `_downsample` and `_fourier`: the operators that are built in.
- `_foreign`: a user's matrix, SciPy or PyLops operator, or JAX function, and the checks that it must pass.
"""

from gsmtree.operators._blur import Blur
from gsmtree.operators._downsample import Downsample
from gsmtree.operators._fourier import FourierSamples
from gsmtree.operators._operator import Operator

__all__ = ["Blur", "Downsample", "FourierSamples", "Operator"]
