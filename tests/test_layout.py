"""The rules of docs/contributing.md on where code lives and what it may import."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "jaxlim"
# A module may import from its own package, and from those in later rows.
LAYERS = (
    ("__init__", "__main__"),
    ("cli",),
    ("plot",),
    ("validation", "datasets", "paper"),
    ("forecasting", "dynamics", "io"),
    ("fitting", "simulation"),
    ("encoding",),
    ("preprocess",),
    ("data",),
    ("models", "statistics"),
    ("statespace",),
    ("linalg",),
)
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SHARED = ("errors", "limits")  # with the private modules, these are below all layers

FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


@pytest.fixture(scope="module")
def trees():
    return {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def running(node):
    """Every node that can run, in functions too: all but those under `if TYPE_CHECKING`."""
    yield node
    idle = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if idle else ast.iter_child_nodes(node):
        yield from running(child)


def imports(tree):
    """The modules of the package that a module imports."""
    for node in running(tree):
        if isinstance(node, ast.Import):
            paths = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for top, *parts in (path.split(".") for path in paths):
            if top == "jaxlim":
                names = (".".join(parts[:k]) for k in range(len(parts), 0, -1))
                yield next((name for name in names if name in FILES), "__init__")


def depth(module):
    package = module.split(".")[0]
    if package not in DEPTH and (package in SHARED or package.startswith("_")):
        return len(LAYERS)
    return DEPTH[package]


def may_import(module, other):
    same = module.split(".")[0] == other.split(".")[0]
    return same or depth(other) > depth(module) or depth(other) == len(LAYERS)


def probes(tree):
    """The lines that ask whether something has a `tau`."""
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr")
        if ast.unparse(node.args[1]) == "'tau'"
    ]


def test_imports_point_one_way(trees):
    wrong = [
        f"{module} imports {other}"
        for module, tree in trees.items()
        for other in sorted(set(imports(tree)))
        if not may_import(module, other)
    ]
    assert not wrong, "\n".join(wrong)


def test_no_modules_import_each_other(trees):
    graph = {module: set(imports(tree)) - {module} for module, tree in trees.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)  # or it names the cycle


def test_no_code_probes_for_tau(trees):
    assert not {module: lines for module, tree in trees.items() if (lines := probes(tree))}


@pytest.mark.parametrize(
    ("source", "allowed"),
    [
        ("from jaxlim.linalg import expm", True),
        ("from jaxlim import limits", True),
        ("def f():\n    from jaxlim.data.series import Series", False),
        ("from jaxlim import preprocess", False),
        ("import jaxlim", False),
        ("from jaxlim.statistics import sums", False),
        ("if TYPE_CHECKING:\n    from jaxlim.data.series import Series", True),
    ],
)
def test_a_wrong_import_is_caught(source, allowed):
    assert all(may_import("models.lim", other) for other in imports(ast.parse(source))) == allowed


def test_a_probe_is_caught():
    source = 'hasattr(model, "tau")\nmodel.tau\ngetattr(model, "tau", None)'
    assert probes(ast.parse(source)) == [1, 3]
