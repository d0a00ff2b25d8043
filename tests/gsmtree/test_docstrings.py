"""Every public function, class and method explains each of its arguments, and its result."""

import importlib
import inspect
import pkgutil
import re

import pytest

import gsmtree

PACKAGES = [f"gsmtree.{package.name}" for package in pkgutil.iter_modules(gsmtree.__path__) if package.name[0] != "_"]


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", docstring or "", re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def explained(docstring):
    """The names in a NumPy docstring's Parameters and Attributes that have some text beneath them."""
    entries = section(docstring, "Parameters") + section(docstring, "Attributes")
    headings = re.findall(r"^(\S[^:\n]*).*\n +\S", entries, re.MULTILINE)
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


def arguments(function):
    return {name for name in inspect.signature(function).parameters if name not in ("self", "cls") and name[0] != "_"}


def faults_of_function(function, docstrings):
    """`docstrings` are its own, and those of the methods that it overrides."""
    faults = sorted(arguments(function).difference(*map(explained, docstrings)))
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    if has_result and not any(section(text, "Returns") or section(text, "Yields") for text in docstrings):
        faults.append("its result")
    return faults if any(docstrings) else ["what it does"]


def faults_of_class(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("gsmtree", "test"))]
    faults = {"": [] if kind.__doc__ else ["what it is"]}
    if inspect.isfunction(kind.__init__) or issubclass(kind, tuple):
        texts = [inspect.getdoc(base) for base in ours]
        faults[""] += sorted(
            arguments(kind if issubclass(kind, tuple) else kind.__init__).difference(*map(explained, texts))
        )
    for name in {name for base in ours for name in vars(base) if name[0] != "_" or name == "__call__"}:
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "__func__", member)
        texts = [inspect.cleandoc(getattr(base, name).__doc__ or "") for base in ours if name in vars(base)]
        if isinstance(member, property) or type(member).__name__ == "cached_property":
            faults[f".{name}"] = [] if any(texts) or is_former(member) else ["what it is"]
        elif inspect.isfunction(inspect.unwrap(function)) and function.__name__ == name:  # not under a former name
            faults[f".{name}"] = faults_of_function(function, texts)
    return {member: missing for member, missing in faults.items() if missing}


def is_former(member):
    return type(getattr(member, "fget", None)).__name__ == "attrgetter"


@pytest.mark.parametrize("package", PACKAGES)
def test_every_argument_and_result_is_explained(package):
    module = importlib.import_module(package)
    unexplained = set()
    for name in module.__all__:
        thing = getattr(module, name)
        if not getattr(thing, "__module__", "").startswith("gsmtree"):
            continue
        if inspect.isclass(thing):
            for member, missing in faults_of_class(thing).items():
                owner = next(base for base in thing.__mro__ if not member or member[1:] in vars(base))
                unexplained.add(f"{owner.__module__}: {owner.__name__}{member}: {', '.join(missing)}")
        elif callable(thing) and (missing := faults_of_function(thing, [inspect.getdoc(thing)])):
            unexplained.add(f"{thing.__module__}: {name}: {', '.join(missing)}")
    if unexplained:
        pytest.fail("\n".join(sorted(unexplained)), pytrace=False)


def test_the_check_sees_what_is_left_out():
    class Partly:
        """A class.

        Parameters
        ----------
        a, b : float
            Explained.
        c
        """

        def __init__(self, a, b, c): ...

        def method(self, d) -> int:
            """A method."""

        def bare(self) -> None: ...

    assert faults_of_class(Partly) == {"": ["c"], ".method": ["d", "its result"], ".bare": ["what it does"]}
