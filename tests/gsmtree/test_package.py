"""The package as a whole: its layers, its public names, its examples, and what an install holds."""

import ast
import doctest
import importlib
import json
import pkgutil
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gsmtree

ROOT = Path(__file__).parents[2]
MODULES = [module.name for module in pkgutil.walk_packages(gsmtree.__path__, "gsmtree.")]

BASE = {"_checks", "_former_names", "_text", "trees"}
MAY_IMPORT = {
    "_checks": set(),
    "_former_names": set(),
    "_text": set(),
    "metrics": set(),
    "trees": {"_checks"},
    "signals": {"_checks"},
    "files": BASE | {"signals", "models", "transforms"},
    "fitting": BASE | {"nodewise", "signals", "files", "transforms", "models", "inference"},
    "nodewise": BASE,
    "transforms": BASE | {"nodewise"},
    "models": BASE | {"nodewise"},
    "inference": BASE | {"nodewise", "models"},
    "denoising": BASE | {"nodewise", "signals", "transforms", "models", "inference"},
    "operators": {"_checks", "signals"},
    "restoring": BASE | {"signals", "operators", "transforms", "models", "inference", "denoising"},
    "studies": BASE | {"metrics", "signals", "files", "transforms", "models", "denoising", "fitting"},
    "testing": BASE | {"nodewise", "files", "transforms", "models", "inference"},
    "plots": BASE | {"signals", "models", "inference", "denoising", "fitting", "studies"},
}


@pytest.mark.parametrize("name", [name for name in MODULES if name.split(".")[1] not in ("cli", "__main__")])
def test_imports_run_one_way(name):
    imported = []
    for node in ast.walk(ast.parse(Path(importlib.import_module(name).__file__).read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported += [f"{prefix}{alias.name}." for alias in node.names]
    layer = name.split(".")[1]
    assert {path.split(".")[1] for path in imported if path.startswith("gsmtree.")} <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize("name", ["gsmtree", *MODULES])
def test_public_names_exist(name):
    module = importlib.import_module(name)
    assert name.split(".")[-1].startswith("_") or all(hasattr(module, public) for public in module.__all__)


@pytest.mark.long
@pytest.mark.parametrize("name", ["gsmtree", *MODULES])
def test_examples_hold(name):
    module = importlib.import_module(name)
    assert doctest.testmod(module, extraglobs={"np": np}).failed == 0


def test_importing_changes_no_jax_setting():
    script = "from jax import config as c; was = {**c.values}; from gsmtree import *; assert c.values | was == c.values"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.long
def test_a_wheel_holds_everything_and_runs_the_demo_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, symlinks=True, ignore=shutil.ignore_patterns(".*", "build", "site", "*.egg-info"))
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"gsmtree"}
    for name in MODULES:
        path = site.joinpath(*name.split("."))
        assert path.is_dir() or path.with_suffix(".py").is_file()

    script = "import gsmtree.cli, gsmtree.models as m, os; assert os.getcwd() in m.__file__; gsmtree.cli.main()"
    done = subprocess.run([sys.executable, "-c", script, "demo", "--json"], cwd=site, capture_output=True, check=True)
    result = json.loads(done.stdout)
    assert result["psnr_denoised"] > result["psnr_noisy"] + 8.5
    with Image.open(site / result["picture"]) as picture:
        assert picture.width > 1000
