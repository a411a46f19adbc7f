import re
from pathlib import Path

import pytest

import jaxlim as jl

ROOT = Path(__file__).parent.parent


def test_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S), {}
    for block in blocks:
        exec(block, names)
    assert names["fit"].ok
    assert float(names["fit"].model.tau) == pytest.approx(0.5, rel=0.2)
    assert names["study"].failed == 0
    assert jl.load("fit.nc").model.tau == names["fit"].model.tau


def test_the_guide_names_every_public_function():
    guide = (ROOT / "docs/guide.md").read_text()
    functions = [name for name in jl.__all__ if name.islower() and callable(getattr(jl, name))]
    assert [name for name in functions if f"`{name}" not in guide] == []


def test_links_between_pages_resolve():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"
