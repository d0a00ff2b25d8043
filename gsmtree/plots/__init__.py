"""Figures. Each function draws on the axes `ax`, or on new ones, and returns them."""

from gsmtree.plots._curves import convergence, shrinkage
from gsmtree.plots._histograms import bow_tie, joint_contours, log_histogram
from gsmtree.plots._pictures import image, multipliers, pyramid, tree
from gsmtree.plots._sheet import sheet

__all__ = [
    "bow_tie",
    "convergence",
    "image",
    "joint_contours",
    "log_histogram",
    "multipliers",
    "pyramid",
    "sheet",
    "shrinkage",
    "tree",
]
