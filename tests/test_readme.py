import re
from pathlib import Path

import jaxlim as jl

ROOT = Path(__file__).parent.parent


# `.ci/install-check` runs and checks the other example, in an installed package.
ON_REAL_DATA = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0]


def test_the_readmes_seasonal_forecast_runs(data_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(ON_REAL_DATA, names := {})
    assert (bool(names["fit"].ok), names["fit"].averaged) == (True, 1)
    assert names["forecast"].mean.shape == (552, 3, 10)
    assert (jl.load("indices.nc").model.A == names["fit"].model.A).all()


def test_the_guide_names_every_public_function():
    guide = (ROOT / "docs/guide.md").read_text()
    functions = [name for name in jl.__all__ if name.islower() and callable(getattr(jl, name))]
    assert [name for name in functions if f"`{name}" not in guide] == []


def test_the_manual_credits_every_data_set():
    page = (ROOT / "docs/data.md").read_text()
    assert [name for name in jl.datasets.__all__ if f"| `{name}()` |" not in page] == []


def test_links_between_pages_resolve():
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"
