"""The front door for collections: fit a model to them, score it on them, and draw new signals.

What a user calls:

_fit.py, _score.py, _sample.py, _tune.py
    One function each. `_arguments.py` checks what the first two share, and `_crops.py` makes the last one's data.
_synthesis.py, _coarse.py
    How a draw is made: its depth, grid and precision, and how it is held to a coarse signal.
_rest.py
    The model of the low-pass rest, which fits, scores and draws share.
_result.py, _table.py
    What `fit` returns, and the table of parameters in its summary.

How a collection is read:

_sources.py
    What `signals` may be, as a list of entries: arrays, coefficients and files.
_reading.py, _recording.py
    Reading one entry, and keeping the warnings that come of it.
_layouts.py, _units.py, _outliers.py
    Signs that axes were misread, that units are mixed, or that a value stands for no data.
_collection.py, _named.py
    The checked signals: as members that are read again in each pass, or whole and by name for studies.

How a fit runs (the mathematics is in `gsmtree.inference.em`):

_preprocessing.py, _summary.py
    How a member becomes coefficients, and the first pass that measures them.
_run.py
    The loop of passes and updates.
_passes.py, _workers.py, _cluster.py
    The tasks of a pass, and the threads or the cluster that run them.
_groups.py, _tree_blocks.py
    The further passes that standard errors need, over whole signals or blocks of neighbouring trees.
_state.py, _checkpoint.py, _identity.py
    Where a fit stands, the file that stores that, and what a fit must match to resume from it.
_former_fits.py
    The defaults with which a fit goes on, if it began under an earlier format of checkpoint.
"""

from gsmtree.fitting._collection import gather
from gsmtree.fitting._fit import fit
from gsmtree.fitting._named import NamedSignals
from gsmtree.fitting._reading import SkippedFileWarning
from gsmtree.fitting._result import Fit
from gsmtree.fitting._sample import DrawWarning, sample
from gsmtree.fitting._score import Score, score
from gsmtree.fitting._sources import Signals, sources_of
from gsmtree.fitting._tune import tune
from gsmtree.fitting._workers import open_workers

__all__ = [
    "DrawWarning",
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
