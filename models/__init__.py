"""Priors on the coefficients of a tree.

- `_model.py`: what the engines ask of a model.
- `_declared.py`, `_spaces.py`, `_parameters.py`: a model's parameters, with their ranges, units and checks.
- `gaussian/`: the cascade, and other models in which a Gaussian process runs down the tree.
- `discrete/`: the block tree and the hidden Markov trees, in which discrete states do.
- `conditional/`: the conditional cascade, in which each node depends on those drawn before it.
- `pointwise/`: rules and priors that treat each coefficient by itself.
- `_lowpass.py`: the law of a signal's local mean.
- `_contrast.py`: how a fitted model is scaled to a signal.
- `_registry.py`, `_catalogue.py`: models by name.
"""

from gsmtree._former_names import add_former_names
from gsmtree.models._catalogue import CATALOGUE
from gsmtree.models._declared import Declared, parameter
from gsmtree.models._lowpass import Lowpass
from gsmtree.models._model import LatentGaussian, Model, NodeLikelihood, SubstitutionWarning
from gsmtree.models._registry import available, get, import_registered, register
from gsmtree.models._spaces import Interval, Simplex
from gsmtree.models.conditional._cascade import ConditionalCascade
from gsmtree.models.discrete._block_filters import BlockFilters
from gsmtree.models.discrete._block_tree import BlockTree
from gsmtree.models.discrete._hidden_markov import HiddenMarkovTree
from gsmtree.models.discrete._mixture_tree import MixtureTree
from gsmtree.models.discrete._states import DiscreteStates, Emission, Expected, Hidden, ScalarEmission, Wiring
from gsmtree.models.gaussian._cascade import Cascade, Draws
from gsmtree.models.gaussian._families import AlphaStable, GeneralisedGaussian, LogNormal, StudentT, SymmetrisedGamma
from gsmtree.models.gaussian._family_base import Family
from gsmtree.models.gaussian._mar import MAR, Transitions
from gsmtree.models.gaussian._multifractal import multifractal
from gsmtree.models.gaussian._nonlinearities import Abs, Capped, Exp, Power, Scaled, Spline
from gsmtree.models.gaussian._nonlinearity_base import Nonlinearity
from gsmtree.models.gaussian._observed import ObservedProcess
from gsmtree.models.gaussian._scaling import Scaling
from gsmtree.models.pointwise._continuous_mixtures import BesselK, Stable
from gsmtree.models.pointwise._gaussian_mixtures import BernoulliGauss, BernoulliGaussMAP, GaussianMixture, Wiener
from gsmtree.models.pointwise._generalised_laplace import GeneralisedLaplace, GeneralisedLaplaceMAP
from gsmtree.models.pointwise._laplace import (
    BernoulliLaplace,
    Laplace,
    LaplaceMAP,
    LaplaceProbShrink,
    SpikeLaplace,
    SpikeLaplaceMedian,
)
from gsmtree.models.pointwise._linear import JamesStein, LocalWiener
from gsmtree.models.pointwise._oracles import OracleBinary, OracleThreshold, OracleWiener
from gsmtree.models.pointwise._prior import Prior
from gsmtree.models.pointwise._probshrink import AdaptiveProbShrink, ProbShrink
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband
from gsmtree.models.pointwise._thresholds import (
    BayesShrink,
    Hard,
    HybridSure,
    Minimax,
    Soft,
    Sure,
    Universal,
    UniversalHard,
)

__all__ = [
    "MAR",
    "Abs",
    "AdaptiveProbShrink",
    "AlphaStable",
    "BayesShrink",
    "BernoulliGauss",
    "BernoulliGaussMAP",
    "BernoulliLaplace",
    "BesselK",
    "BlockFilters",
    "BlockTree",
    "Capped",
    "Cascade",
    "ConditionalCascade",
    "Declared",
    "DiscreteStates",
    "Draws",
    "Emission",
    "Exp",
    "Expected",
    "Family",
    "GaussianMixture",
    "GeneralisedGaussian",
    "GeneralisedLaplace",
    "GeneralisedLaplaceMAP",
    "Hard",
    "Hidden",
    "HiddenMarkovTree",
    "HybridSure",
    "Interval",
    "JamesStein",
    "Laplace",
    "LaplaceMAP",
    "LaplaceProbShrink",
    "LatentGaussian",
    "LocalWiener",
    "LogNormal",
    "Lowpass",
    "Minimax",
    "MixtureTree",
    "Model",
    "NodeLikelihood",
    "Nonlinearity",
    "ObservedProcess",
    "OracleBinary",
    "OracleThreshold",
    "OracleWiener",
    "Power",
    "Prior",
    "ProbShrink",
    "Rule",
    "ScalarEmission",
    "Scaled",
    "Scaling",
    "Simplex",
    "Soft",
    "SpikeLaplace",
    "SpikeLaplaceMedian",
    "Spline",
    "Stable",
    "StudentT",
    "Subband",
    "SubstitutionWarning",
    "Sure",
    "SymmetrisedGamma",
    "Transitions",
    "Universal",
    "UniversalHard",
    "Wiener",
    "Wiring",
    "available",
    "get",
    "import_registered",
    "multifractal",
    "parameter",
    "register",
]

for _name, _entry in CATALOGUE.items():
    register(_name, *_entry)

add_former_names(__name__)
