"""The manual's examples and the notebooks run."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gsmtree as gt

ROOT = Path(__file__).parents[2]
PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


@PAGES
def test_a_page_has_working_links(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_pages_show_the_whole_front_door_and_only_members_that_exist():
    text = "".join(page.read_text() for page in ROOT.glob("docs/api*.md"))
    shown = re.findall(r"^::: (\S+)(?:\n.* members: \[(.*?)\])?", text, re.MULTILINE)
    for path, members in shown:
        thing = pkgutil.resolve_name(path)
        assert [member for member in re.findall(r"\w+", members) if not hasattr(thing, member)] == []
    front_door = {f"gsmtree.{name}" for name in gt.__all__ if not inspect.ismodule(getattr(gt, name))}
    assert front_door <= {path for path, _ in shown}


@pytest.mark.long
@PAGES
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": page.stem})


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_has_each_figure_stored(path):
    """It runs here and not in a kernel, to share what the other tests have compiled."""
    plt.switch_backend("agg")
    names = {"__name__": path.stem}
    with plt.rc_context():
        for cell in json.loads(path.read_text())["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
                assert len(plt.get_fignums()) == sum("image/png" in out.get("data", ()) for out in cell["outputs"])
                plt.close("all")
