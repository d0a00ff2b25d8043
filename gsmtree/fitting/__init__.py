"""The front door for collections: fit a model to them, score it on them, and draw new signals."""

from gsmtree.fitting._collection import SkippedFileWarning, gather, sources_of
from gsmtree.fitting._fit import Fit, fit
from gsmtree.fitting._sample import sample
from gsmtree.fitting._score import Score, score
from gsmtree.fitting._tune import tune
from gsmtree.fitting._workers import open_workers

__all__ = [
    "Fit",
    "Score",
    "SkippedFileWarning",
    "fit",
    "gather",
    "open_workers",
    "sample",
    "score",
    "sources_of",
    "tune",
]
