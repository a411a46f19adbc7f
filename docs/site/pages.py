"""Make the pages that are not in docs/: the home page and the notebooks."""

import os
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbconvert import MarkdownExporter

ROOT = Path(__file__).resolve().parents[2]
# Code is matched so as to be left alone.
LINK = re.compile(
    r"```.*?```|`[^`\n]*`|\[([^\[\]]*)\]\((?![a-z]+:)([^)#\s]+)(#[^)]*)?\)", re.DOTALL
)
OUTPUTS = """
{% extends 'markdown/index.md.j2' %}
{% block stream %}
```{.text .output}
{{ output.text.rstrip() }}
```
{% endblock stream %}
{% block data_text %}
```{.text .output}
{{ output.data['text/plain'] }}
```
{% endblock data_text %}
"""


def notebook_pages() -> dict[str, str | bytes]:
    """Each notebook with its stored outputs, its figures, and a list of them all."""
    exporter = MarkdownExporter(raw_template=OUTPUTS)
    contents = []
    pages: dict[str, str | bytes] = {}
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        text, resources = exporter.from_filename(str(path), {"unique_key": path.stem})
        pages[f"notebooks/{path.stem}.md"] = (
            f"{text}\n\n[Download this notebook]({path.name}?raw)\n"
        )
        pages[f"notebooks/{path.name}"] = path.read_bytes()
        pages |= {f"notebooks/{name}": image for name, image in resources["outputs"].items()}
        title = re.search(r"^# (.*)", text, re.MULTILINE)
        contents.append(f"- [{title[1] if title else path.stem}]({path.stem}.md)\n")
    introduction = "# Notebooks\n\nThese worked examples are shown with their stored outputs.\n\n"
    return {"notebooks/index.md": introduction + "".join(contents)} | pages


def listed(nav: Any) -> Iterator[str]:
    """The pages that a navigation tree names."""
    if isinstance(nav, str):
        yield nav
    else:
        for branch in nav.values() if isinstance(nav, dict) else nav:
            yield from listed(branch)


def on_files(files: Files, config: MkDocsConfig) -> None:
    manual = next(section["Manual"] for section in config.nav if "Manual" in section)
    manual += sorted({page.src_uri for page in files.documentation_pages()} - {*listed(config.nav)})

    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    notebooks = notebook_pages()
    config.nav.append({"Notebooks": [name for name in notebooks if name.endswith(".md")]})
    for name, content in notebooks.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(text: str, page: Page, files: Files, **_: Any) -> str:
    """Links are written to work in the repository. Here they come to work on the site."""
    here = page.file.src_uri
    folder = ROOT / ("." if here == "index.md" else "docs") / posixpath.dirname(here)
    if here.startswith("notebooks/"):
        folder = ROOT / "notebooks"

    def relink(link: re.Match[str]) -> str:
        label, target, anchor = link.groups()
        if target is None or not (path := folder / target).exists():
            return link[0]  # code, or a link that MkDocs checks as it is
        name = Path(os.path.relpath(path.resolve(), ROOT)).as_posix()
        name = {"README.md": "index.md", "notebooks": "notebooks/index.md"}.get(name, name)
        name = re.sub(r"\.ipynb$", ".md", name.removeprefix("docs/"))
        if files.get_file_from_path(name) is None:
            return label  # a file of the repository that is not on the site
        return f"[{label}]({posixpath.relpath(name, posixpath.dirname(here) or '.')}{anchor or ''})"

    return LINK.sub(relink, text)
