"""Names that an earlier release offered, kept working. The library and its manual use only the present ones.

Each table maps a former name to the present one. A package calls `add_former_names` at the end of its `__init__`.
"""

import functools
import inspect
import operator
import sys
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_EXPORTS = {
    "gsmtree.inference": {"Iterated": "IterativeSolution", "leashed": "with_weak_prior"},
    "gsmtree.nodewise": {"Ladder": "LevelLayout", "climb": "sweep_levels_up", "descend": "sweep_levels_down"},
}

# A subclass may call or override these under either name.
_METHODS = {
    "gsmtree.inference": {
        "Learner": {"told": "update"},
        "Search": {"on_other_data": "restarted", "told": "update"},
        "Solver": {"settle": "with_estimated_parameters"},
    },
    "gsmtree.models": {
        "Declared": {"having": "replace"},
        "DiscreteStates": {"maximised": "m_step", "started": "initialised", "sums": "sufficient_statistics"},
        "LatentGaussian": {"started": "initialised"},
        "Prior": {"started": "initialised"},
        "Rule": {"silences": "is_all_noise", "suited_to": "fitted_to"},
    },
    "gsmtree.transforms": {"Transform": {"pinned": "with_fixed_levels", "quicker": "with_fewer_shifts"}},
}

_ATTRIBUTES = {
    "gsmtree.models": {"Wiring": {"ladder": "layout", "room": "batch_size"}},
    "gsmtree.nodewise": {"LevelLayout": {"chunks": "batches", "flights": "level_groups"}},
}

_KEYWORDS = {
    "gsmtree.models": {"BlockTree.over": {"room": "batch_size"}, "Wiring.__init__": {"room": "batch_size"}},
    "gsmtree.nodewise": {"LevelLayout.__init__": {"flights": "level_groups"}, "LevelLayout.of": {"room": "batch_size"}},
}


def add_former_names(package_name: str) -> None:
    """Give a package, and the classes that it exports, their former names."""
    package = sys.modules[package_name]

    for former, present in _EXPORTS.get(package_name, {}).items():
        setattr(package, former, getattr(package, present))
        package.__all__.append(former)

    for class_name, names in _METHODS.get(package_name, {}).items():
        _share_methods_in_all_subclasses(getattr(package, class_name), names)

    for class_name, names in _ATTRIBUTES.get(package_name, {}).items():
        for former, present in names.items():
            setattr(getattr(package, class_name), former, property(operator.attrgetter(present)))

    for path, names in _KEYWORDS.get(package_name, {}).items():
        class_name, method_name = path.split(".")
        owner = getattr(package, class_name)
        method = vars(owner)[method_name]
        if isinstance(method, classmethod | staticmethod):
            setattr(owner, method_name, type(method)(_taking_former_keywords(method.__func__, names)))
        else:
            setattr(owner, method_name, _taking_former_keywords(method, names))


def _share_methods_in_all_subclasses(base: type, names: dict[str, str]) -> None:
    """Do so for `base`, for the subclasses that it has now, and for those that it gets later."""
    waiting = [base]
    while waiting:
        cls = waiting.pop(0)
        _share_methods(cls, names)
        waiting += cls.__subclasses__()

    def on_subclassing(cls: type, **options: object) -> None:
        super(base, cls).__init_subclass__(**options)  # type: ignore[arg-type]
        _share_methods(cls, names)

    base.__init_subclass__ = classmethod(on_subclassing)  # type: ignore[assignment, method-assign]


def _share_methods(cls: type, names: dict[str, str]) -> None:
    """Make both names of each method stand for the nearest definition of either."""
    for former, present in names.items():
        nearest = next(vars(owner) for owner in cls.__mro__ if former in vars(owner) or present in vars(owner))
        name, other = (former, present) if former in nearest else (present, former)
        if other not in nearest and inspect.isfunction(nearest[name]):
            setattr(cls, other, nearest[name])


def _taking_former_keywords(function: Callable[..., Result], names: dict[str, str]) -> Callable[..., Result]:
    @functools.wraps(function)
    def translated(*arguments: object, **keywords: object) -> Result:
        for former in names.keys() & keywords.keys():
            keywords[names[former]] = keywords.pop(former)
        return function(*arguments, **keywords)

    return translated
