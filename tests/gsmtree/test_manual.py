"""The manual's examples and the notebooks run."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_a_page_has_working_links_and_examples(page, tmp_path, monkeypatch):
    text = page.read_text()
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": page.stem})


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
