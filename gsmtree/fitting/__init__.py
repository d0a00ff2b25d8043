"""The front door for collections: fit a model to them, score it on them, and draw new signals."""

from gsmtree.fitting._collection import gather
from gsmtree.fitting._fit import Fit, fit
from gsmtree.fitting._named import NamedSignals
from gsmtree.fitting._reading import SkippedFileWarning
from gsmtree.fitting._sample import sample
from gsmtree.fitting._score import Score, score
from gsmtree.fitting._sources import Signals, sources_of
from gsmtree.fitting._tune import tune
from gsmtree.fitting._workers import open_workers

__all__ = [
    "Fit",
    "NamedSignals",
    "Score",
    "Signals",
    "SkippedFileWarning",
    "fit",
    "gather",
    "open_workers",
    "sample",
    "score",
    "sources_of",
    "tune",
]
