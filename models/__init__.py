"""What is believed about coefficients on a tree."""

from gsmtree.models._cascade import Cascade, Draws
from gsmtree.models._families import (
    AlphaStable,
    Family,
    GeneralisedGaussian,
    LogNormal,
    StudentT,
    SymmetrisedGamma,
)
from gsmtree.models._mar import MAR, Transitions
from gsmtree.models._model import LatentGaussian, Model, NodeLikelihood
from gsmtree.models._nonlinearities import Abs, Exp, Nonlinearity, Power, Scaled
from gsmtree.models._registry import available, get, register

__all__ = [
    "MAR",
    "Abs",
    "AlphaStable",
    "Cascade",
    "Draws",
    "Exp",
    "Family",
    "GeneralisedGaussian",
    "LatentGaussian",
    "LogNormal",
    "Model",
    "NodeLikelihood",
    "Nonlinearity",
    "Power",
    "Scaled",
    "StudentT",
    "SymmetrisedGamma",
    "Transitions",
    "available",
    "get",
    "register",
]

register("cascade", Cascade, "GSM cascade with log-normal multipliers, on a steerable pyramid")
register(
    "cascade-photo",
    "gsmtree.files._shipped:cascade_photo",
    "GSM cascade fitted to photographs, to draw and score images",
)
