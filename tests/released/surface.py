"""What the package offers to programs, as JSON values.

To record a release, run this file with that release on the path, and keep what it prints in tests/data.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil

import gsmtree
from gsmtree.cli._parser import build_parser

SPECIAL_METHODS = {"__call__", "__len__", "__iter__", "__getitem__", "__matmul__", "__add__", "__mul__"}


def arguments_of(function):
    """Each argument as "name", "name=default" or "*name", with a bare "*" before the keyword-only ones."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    arguments = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in arguments:
            arguments.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = parameter.default
        is_plain = default is None or isinstance(default, bool | int | float | str)
        ending = "" if default is parameter.empty else f"={default!r}" if is_plain else "=..."
        arguments.append(stars + parameter.name + ending)
    return arguments


def members_of(kind):
    """The arguments of each public method, and None for each field or property."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gsmtree")]
    names = {name for base in own for name in [*vars(base), *vars(base).get("__annotations__", ())]}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    members = {}
    for name in sorted(names):
        if not name.startswith("_") or name in SPECIAL_METHODS:
            member = getattr(kind, name, None)
            members[name] = arguments_of(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return members


def described(thing):
    if not inspect.isclass(thing):
        return {"arguments": arguments_of(thing) if callable(thing) else None}
    return {
        "arguments": arguments_of(thing),
        "members": members_of(thing),
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "tuple": list(getattr(thing, "_fields", ())),
    }


def names():
    packages = pkgutil.iter_modules(gsmtree.__path__, "gsmtree.")
    public = ["gsmtree", *(package.name for package in packages if "._" not in package.name)]
    modules = map(importlib.import_module, public)
    return {f"{m.__name__}.{name}": described(getattr(m, name)) for m in modules for name in m.__all__}


def flags():
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {"takes": action.nargs, "default": str(action.default), "required": action.required}
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def surface():
    return {"names": names(), "flags": flags(), "models": sorted(gsmtree.models.available())}


if __name__ == "__main__":
    parts = surface()
    lines = [f'"models": {json.dumps(parts.pop("models"))}']
    for part, entries in parts.items():
        rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        lines.append(f'"{part}": {{\n{rows}\n}}')
    print("{\n" + ",\n".join(lines) + "\n}")
