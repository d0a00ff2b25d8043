"""Figures. A function draws on the axes `ax`, or on a `figure` if it has several panels, and returns that.

In reading order:

- `_axes`: the handling of axes, text and legends that all plots share.
- `_pictures`: signals, their subbands, and a cascade's multipliers.
- `_trees`: the nodes, edges and links of a tree or graph.
- `_histograms`: the marginal, conditional and joint histograms of coefficients.
- `_curves`: an estimator's shrinkage, and the convergence of a solver or a fit.
- `_noise`: a noise's level by brightness, its spectrum, and its level by place.
- `_sheet`: one figure that sets a collection's statistics beside a model's.
- `_goodness_of_fit`: the data's statistics in the bands of a model's draws.
"""

from gsmtree.plots._curves import convergence, shrinkage
from gsmtree.plots._goodness_of_fit import goodness_of_fit
from gsmtree.plots._histograms import bow_tie, joint_contours, log_histogram
from gsmtree.plots._noise import noise
from gsmtree.plots._pictures import image, multipliers, pyramid
from gsmtree.plots._sheet import sheet
from gsmtree.plots._trees import tree

__all__ = [
    "bow_tie",
    "convergence",
    "goodness_of_fit",
    "image",
    "joint_contours",
    "log_histogram",
    "multipliers",
    "noise",
    "pyramid",
    "sheet",
    "shrinkage",
    "tree",
]
