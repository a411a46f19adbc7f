"""Turn LaTeX into MathML as the site is built, so that it renders with no script or network.

An equation is written as GitHub takes it: in a `math` fence, or within a line as $x$ or $`x`$.
The last form keeps GitHub from reading underscores and backslashes as Markdown.
"""

import html
import logging
import re
from importlib.metadata import distribution
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pymdownx.arithmatex import arithmatex_fenced_format

log = logging.getLogger("mkdocs.hooks.equations")

FONT = "STIXTwoMath-Regular.ttf"  # brackets and roots stretch only in a font made for it
MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers put space round a slash or a bar, where TeX puts none.
TIGHT = re.compile(r"<mo([^>]*>&#x000(?:2F|7C);</mo>)")
QUOTED = re.compile(r"\$<code>([^<]*)</code>\$")


def on_config(config: MkDocsConfig) -> None:
    fence = {
        "name": "math",
        "class": "arithmatex",
        "format": arithmatex_fenced_format(which="generic"),
    }
    config.mdx_configs.setdefault("pymdownx.superfences", {})["custom_fences"] = [fence]


def on_files(files: Files, config: MkDocsConfig) -> None:
    font = distribution("ziamath").locate_file(f"ziamath/fonts/{FONT}")
    files.append(File.generated(config, f"site/{FONT}", content=font.read_bytes()))


def on_page_content(text: str, page: Page, **_: Any) -> str:
    def mathml(source: str, block: bool) -> str:
        latex = html.unescape(source).strip()
        try:
            result = convert(latex, display="block" if block else "inline")
        except Exception as error:  # the converter's errors share no base
            log.warning("%s: cannot render %s: %r", page.file.src_uri, latex, error)
            return source
        unknown = re.findall(r"\\[a-zA-Z]+", result)
        if unknown:
            log.warning("%s: unknown commands %s in %s", page.file.src_uri, unknown, latex)
        result = TIGHT.sub(r'<mo lspace="0" rspace="0"\1', result)
        return f'<div class="equation">{result}</div>' if block else result

    text = MARKED.sub(lambda found: mathml(found[2], found[1] == "div"), text)
    return QUOTED.sub(lambda found: mathml(found[1], False), text)
