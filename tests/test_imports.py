"""Imports run one way. Those inside functions and under TYPE_CHECKING count too."""

import ast
import re
import shutil
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "bayes_reserve"
# A file or folder may import from its own line and from those above it.
LAYERS = [
    "_version errors garbage cores display notes progress records",
    "arrays files stages",
    "catalogue claims",
    "reading storage",
    "backend",
    "regression provenance densities",
    "blocks",
    "arrivals severity",
    "development stepwise",
    "plan spec",
    "reserve block_check",
    "pointwise",
    "evaluation",
    "yearend",
    "reporting",
    "model fit reserves",
    "studies classical papers plots",
    "__init__",
    "cli",
    "__main__",
]
# Model.fit returns a Fit, Fit.predict returns a Reserve, and each holds what made it.
ONE_CIRCLE = {"model", "fit", "reserves"}


@cache
def names_imported(module, source):
    named = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            named += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            named += [f"{node.module}.{alias.name}" for alias in node.names]
    return named


def imports(package):
    """For each module, the package's modules that it imports."""
    files = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    found = {}
    for module, path in files.items():
        named = names_imported(module, path.read_text(encoding="utf-8"))
        found[module] = set()
        for top, *parts in (name.split(".") for name in named):
            if top == "bayes_reserve":
                holders = (".".join(parts[:n]) for n in range(len(parts), 0, -1))
                found[module].add(next((name for name in holders if name in files), "__init__"))
    return found


def faults(package):
    graph = imports(package)
    layers = {name: number for number, line in enumerate(LAYERS) for name in line.split()}
    layer = {module: layers.get(module.split(".")[0]) for module in graph}
    if homeless := [f"{module} has no layer" for module in graph if layer[module] is None]:
        return homeless
    found = [f"{a} imports {b}" for a in graph for b in graph[a] if layer[b] > layer[a]]
    try:
        TopologicalSorter({a: b - ONE_CIRCLE if a in ONE_CIRCLE else b for a, b in graph.items()}).prepare()
    except CycleError as error:
        found.append(f"a circle of {', '.join(sorted(set(error.args[1])))}")
    return found


def test_imports_run_one_way():
    assert faults(PACKAGE) == []


@pytest.mark.parametrize(
    ("file", "code", "fault"),
    [
        ("reporting/axes.py", "def f():\n    from bayes_reserve.fit import Fit", "reporting.axes imports fit"),
        ("claims/clock.py", "if TYPE_CHECKING:\n    import bayes_reserve.claims.exposure", "a circle of claims.clock"),
        ("evaluation/scores.py", "from bayes_reserve import Fit", "evaluation.scores imports __init__"),
        ("stray.py", "", "stray has no layer"),
    ],
)
def test_a_wrong_import_is_caught(tmp_path, file, code, fault):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    with (copy / file).open("a", encoding="utf-8") as source:
        source.write(f"\n{code}\n")
    assert any(found.startswith(fault) for found in faults(copy))


def test_evaluations_and_reports_read_no_private_field_of_a_fit_or_a_reserve():
    for folder in ("evaluation", "reporting", "studies"):
        for path in (PACKAGE / folder).glob("*.py"):
            assert not re.findall(r"\b(?:fit|reserve)\._\w+", path.read_text(encoding="utf-8")), path.name
