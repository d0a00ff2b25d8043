"""The names of the models that come with the library."""

from gsmtree.models._registry import Factory
from gsmtree.models.conditional._cascade import ConditionalCascade
from gsmtree.models.discrete._hidden_markov import HiddenMarkovTree
from gsmtree.models.gaussian._cascade import Cascade
from gsmtree.models.pointwise import _continuous_mixtures as continuous
from gsmtree.models.pointwise import _gaussian_mixtures as mixtures
from gsmtree.models.pointwise import _generalised_laplace as generalised
from gsmtree.models.pointwise import _laplace as laplace
from gsmtree.models.pointwise import _linear as linear
from gsmtree.models.pointwise import _oracles as oracles
from gsmtree.models.pointwise import _probshrink as probshrink
from gsmtree.models.pointwise import _thresholds as thresholds

_SHIPPED = "gsmtree.files._shipped"  # named by its path, as models do not import files

# For each name, what makes the model and a line that describes it.
CATALOGUE: dict[str, tuple[Factory, str]] = {
    # Models on a tree
    "block-tree": (f"{_SHIPPED}:block_tree", "tree of 8x8 blocks fitted to photographs; the default for images"),
    "block-tree-full": (
        f"{_SHIPPED}:full_block_tree",
        "the block tree with no short cuts, in two to three times the time",
    ),
    "cascade": (Cascade, "GSM cascade with log-normal multipliers, on a steerable pyramid"),
    "cascade-photo": (f"{_SHIPPED}:cascade_photo", "GSM cascade fitted to photographs, to draw and score images"),
    "conditional": (ConditionalCascade, "conditional cascade, to fit to a texture and draw more of it; no denoising"),
    "conditional-photo": (f"{_SHIPPED}:conditional_photo", "conditional cascade of photographs, to draw and score"),
    "hmt": (HiddenMarkovTree, "hidden Markov tree with two states, fitted to each signal; the default in 1-D"),
    # Thresholds
    "soft": (thresholds.Soft, "soft threshold, at 1.5 sigma unless you give another"),
    "hard": (thresholds.Hard, "hard threshold, at 3 sigma unless you give another"),
    "universal": (thresholds.Universal, "VisuShrink: soft threshold that leaves no noise, and blurs"),
    "universal-hard": (thresholds.UniversalHard, "hard threshold that leaves no noise"),
    "minimax": (thresholds.Minimax, "soft threshold with the least worst-case risk"),
    "sure": (thresholds.Sure, "soft threshold with the least estimated risk in each subband"),
    "hybrid-sure": (thresholds.HybridSure, "SureShrink: sure, or the universal threshold in sparse subbands"),
    "bayes-shrink": (thresholds.BayesShrink, "soft threshold set by each subband's variance"),
    # Gains
    "wiener": (mixtures.Wiener, "Gaussian prior: one gain for each subband"),
    "james-stein": (linear.JamesStein, "one gain for each subband, with no prior"),
    "local-wiener": (linear.LocalWiener, "Wiener's gain from the 5x5 neighbourhood of each coefficient"),
    # Laplace and generalised Laplace priors
    "laplace-map": (laplace.LaplaceMAP, "Laplace prior, posterior mode"),
    "laplace-mmse": (laplace.Laplace, "Laplace prior, posterior mean"),
    "bernoulli-laplace": (laplace.BernoulliLaplace, "Laplace prior with reweighted tails, posterior mean"),
    "spike-laplace": (laplace.SpikeLaplace, "zero or Laplace, posterior mean"),
    "spike-laplace-median": (laplace.SpikeLaplaceMedian, "zero or Laplace, posterior median"),
    "gg-map": (generalised.GeneralisedLaplaceMAP, "generalised Gaussian prior, posterior mode"),
    "gg-mmse": (generalised.GeneralisedLaplace, "generalised Gaussian prior, posterior mean"),
    "probshrink-laplace": (laplace.LaplaceProbShrink, "ProbShrink with a Laplace prior"),
    "probshrink": (probshrink.ProbShrink, "y times the probability that it is significant, by a generalised Laplace"),
    "probshrink-adaptive": (probshrink.AdaptiveProbShrink, "ProbShrink that also weighs the neighbours' activity"),
    # Mixtures of Gaussians
    "bernoulli-gauss": (mixtures.BernoulliGauss, "two Gaussians fitted by EM, posterior mean"),
    "bernoulli-gauss-map": (mixtures.BernoulliGaussMAP, "zero or Gaussian, by the likelier state"),
    "bessel-k": (continuous.BesselK, "Bessel K form prior, posterior mean"),
    "stable-exact": (continuous.Stable, "alpha-stable prior, posterior mean"),
    "stable-mixture": (mixtures.GaussianMixture, "eight Gaussians fitted by EM in place of a stable law"),
    # Oracles
    "oracle-wiener": (oracles.OracleWiener, "the best gain for each coefficient; needs the clean signal"),
    "oracle-binary": (oracles.OracleBinary, "keeps the coefficients that exceed the noise; needs the clean signal"),
    "oracle-threshold": (oracles.OracleThreshold, "the best soft threshold for each subband; needs the clean signal"),
}
