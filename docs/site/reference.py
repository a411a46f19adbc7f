"""Make the reference: a page for each task, from the docstrings of all that jaxlim exports."""

import inspect
from types import ModuleType
from typing import Any, NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jaxlim


class Task(NamedTuple):
    """A page of the reference."""

    page: str
    title: str
    folders: str  # a name that no task lists goes to the task that has its folder
    first: str  # the names that open the page, in the order in which a reader needs them
    modules: str = ""  # modules with a page of their own, which follows this one


TASKS = (
    Task("data", "Read files", "", "read", "datasets preprocess"),
    Task("fitting", "Fit a model", "fitting statistics", "fit_lim fit_white fit_colored Fit"),
    Task(
        "checking",
        "Check a fit, and say how sure it is",
        "validation",
        "confidence_intervals whiteness lag_test compare_noise NoiseComparison FitCheck",
    ),
    Task("forecasting", "Forecast", "", "forecast forecast_ensemble Forecast"),
    Task("scoring", "Score forecasts", "forecasting", "hindcast compare_skill skill"),
    Task("states", "Fill gaps and assimilate", "", "reconstruct assimilate Reconstruction"),
    Task(
        "dynamics",
        "Find modes, growth and responses",
        "dynamics",
        "modes optimal_growth response forced_response Modes",
    ),
    Task("models", "Build a model", "models", "WhiteLIM ColoredLIM MixedLIM PeriodicLIM"),
    Task("simulation", "Simulate", "simulation", "simulate surrogates monte_carlo Study", "paper"),
    Task("files", "Save and export", "io _jax", "save load to_xarray", "plot"),
    Task("errors", "Errors and warnings", "errors", "InputError JaxlimWarning", "limits linalg"),
)
MODULE_TITLES = {
    "datasets": "Load example data",
    "preprocess": "Preprocess",
    "paper": "Repeat the paper",
    "plot": "Plot",
    "limits": "Limits",
    "linalg": "Linear algebra",
}
NOTE = "The examples assume `import jax`, `import numpy as np` and `import jaxlim as jl`."


class Page(NamedTuple):
    """The names of a module that share a page."""

    name: str
    title: str
    introduction: str
    module: ModuleType
    things: dict[str, Any]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = reference_pages()
    texts = {"reference/index.md": overview(pages)}
    texts |= {f"reference/{page.name}.md": as_markdown(page) for page in pages}
    config.nav.append({"Reference": list(texts)})
    for name, text in texts.items():
        files.append(File.generated(config, name, content=text))


def reference_pages() -> list[Page]:
    """Every public name on one page. A name that belongs to no task fails the build."""
    public = exports(jaxlim)
    modules = {name: thing for name, thing in public.items() if inspect.ismodule(thing)}
    things = {name: thing for name, thing in public.items() if name not in modules}
    pages = []
    for task in TASKS:
        own = [name for name in things if task_of(name, things[name]) is task]
        own.sort(key=lambda name: place(name, things[name], task))
        pages.append(Page(task.page, task.title, NOTE, jaxlim, {n: things[n] for n in own}))
        pages += [module_page(name, modules.pop(name)) for name in task.modules.split()]
    return pages + [module_page(name, module) for name, module in modules.items()]


def task_of(name: str, thing: Any) -> Task:
    folder = thing.__module__.split(".")[1]
    tasks = [task for task in TASKS if name in task.first.split()]
    tasks += [task for task in TASKS if folder in task.folders.split()]
    if not tasks:
        raise LookupError(f"Give jaxlim.{name} a place in TASKS, in {__file__}.")
    return tasks[0]


def place(name: str, thing: Any, task: Task) -> tuple[bool, int]:
    """Functions come before the classes of their results, and the listed ones lead."""
    first = task.first.split()
    return inspect.isclass(thing), first.index(name) if name in first else len(first)


def module_page(name: str, module: ModuleType) -> Page:
    title = MODULE_TITLES.get(name, module.__name__)
    introduction = f"These are in `{module.__name__}`. {inspect.getdoc(module) or ''}"
    return Page(name, title, introduction, module, exports(module))


def exports(module: ModuleType) -> dict[str, Any]:
    """The names in `__all__`; or with none, the module's own functions, classes and constants."""
    own = (
        name
        for name, thing in vars(module).items()
        if name[0] != "_"
        if (thing.__module__ == module.__name__ if callable(thing) else name.isupper())
    )
    return {name: getattr(module, name) for name in getattr(module, "__all__", own)}


def anchor(page: Page, name: str) -> str:
    """By the source, since a public name may also be that of a file."""
    thing = page.things[name]
    if callable(thing):
        return f"{thing.__module__}.{thing.__name__}"
    return f"{page.module.__name__}.{name}"


def overview(pages: list[Page]) -> str:
    rows = ["| Task | Names |", "|---|---|"]
    for page in pages:
        links = [f"[`{name}`]({page.name}.md#{anchor(page, name)})" for name in page.things]
        module = "" if page.module is jaxlim else f"In `{page.module.__name__}`: "
        rows.append(f"| [{page.title}]({page.name}.md) | {module}{', '.join(links)} |")
    front = "---\nsearch: {exclude: true}\n---\n"  # or every name would be found twice
    return f"{front}# All names\n\nThis is every public name, by task.\n\n" + "\n".join(rows)


def as_markdown(page: Page) -> str:
    """A table of names with the summary of each, and then their docstrings."""
    rows = ["| Name | What it is |", "|---|---|"]
    entries = []
    for name, thing in page.things.items():
        source = anchor(page, name)
        if not callable(thing):
            entries.append(f"::: {source}\n    options: {{show_if_no_docstring: true}}")
            continue
        summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
        rows.append(f"| [`{name}`](#{source}) | {summary.replace('|', '&#124;')} |")
        heading = f"{page.module.__name__}.{name}"
        entries.append(f"::: {source}\n    options: {{heading: {heading}, toc_label: {name}}}")
    return "\n\n".join([f"# {page.title}", page.introduction, "\n".join(rows), *entries])
