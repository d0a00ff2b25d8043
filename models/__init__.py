"""What is believed about coefficients on a tree."""

from gsmtree.models._cascade import Cascade
from gsmtree.models._mar import MAR, Transitions
from gsmtree.models._model import LatentGaussian, Model, NodeLikelihood
from gsmtree.models._nonlinearities import Abs, Exp, Nonlinearity, Power, Scaled
from gsmtree.models._registry import available, get, register

__all__ = [
    "MAR",
    "Abs",
    "Cascade",
    "Exp",
    "LatentGaussian",
    "Model",
    "NodeLikelihood",
    "Nonlinearity",
    "Power",
    "Scaled",
    "Transitions",
    "available",
    "get",
    "register",
]

register("cascade", Cascade, "GSM cascade with log-normal multipliers, on a steerable pyramid")
