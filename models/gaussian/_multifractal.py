"""The log-normal random wavelet cascade (Arneodo, Bacry and Muzy, 1998).

x is a random walk down the levels, and h(x) = exp(a x - a^2). So each halving of the scale adds -gamma log 2 to the
mean of log |c|, in the L1 normalisation, and a^2 to its variance:

    c1 = gamma        c2 = -a^2 / log 2
"""

import math

from gsmtree.models._parameters import as_number
from gsmtree.models.gaussian._cascade import Cascade
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._nonlinearities import Exp

# A draw can be no smoother than its wavelet. The default one serves up to the first c1, and the other up to the second.
_SMOOTHEST_BY_DEFAULT = 1.0
_SMOOTHEST = 3.0
_SMOOTH_WAVELET = "sym12"


def multifractal(c1: float, c2: float) -> Cascade:
    """A log-normal cascade with the exponents zeta(q) = c1 q + c2 q^2 / 2, for signals and images alike.

    Parameters
    ----------
    c1
        The first log-cumulant, from -1 to 3. It is about 0.37 for turbulent velocity, and 0.5 for Brownian motion.
    c2
        The second, from -1 to 0. It is about -0.025 for turbulent velocity. With 0 the process is Gaussian, and has the
        Hurst exponent c1.

    Returns
    -------
    Cascade
        Its draws have a mean of 0 and no unit, so scale them to your data.

    Examples
    --------
    >>> print(multifractal(c1=0.37, c2=-0.025).scaling(ndim=1))
    c1 = 0.370, c2 = -0.025, spectral slope -1.69
    """
    gamma = as_number("c1", c1, -1, _SMOOTHEST, closed="[]")
    intermittency = -float(as_number("c2", c2, -1, 0, closed="[]"))
    a = math.sqrt(intermittency * math.log(2))
    return Cascade(
        Exp(a),
        process=MAR(A=1.0, Q=1.0, root=1.0),
        gamma=gamma,
        normalisation="L1",
        multipliers=1,
        transform=None if gamma <= _SMOOTHEST_BY_DEFAULT else _SMOOTH_WAVELET,
    )
