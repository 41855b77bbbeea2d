"""The rules of the source's layout that no linter holds."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

from sbt_bayes.stock.ccsbt import FISHERIES

ROOT = Path(__file__).parents[2]
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes())
    for package in ("sbt_bayes", "cpue")
    for path in sorted((ROOT / package).rglob("*.py"))
}
# The presets, CCSBT's readers, conventions and trials, and the invented stock that is like its own.
MAY_NAME_FLEETS = re.compile(
    r"stock/ccsbt|presets|conventions|trials|sensitivities|truth|tag_recaptures|^cpue/|api/cpue/"
)


def test_fleets_are_named_only_by_what_is_ccsbts():
    naming = {
        file
        for file, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in FISHERIES
    }
    assert "sbt_bayes/stock/ccsbt.py" in naming
    assert [file for file in naming if not MAY_NAME_FLEETS.search(file)] == []


def test_no_folder_has_more_than_twenty_files():
    counts = Counter(file.rpartition("/")[0] for file in SOURCES)
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def test_there_is_no_import_circle():
    """Imports inside a function, and those for types alone, count too."""
    modules = {file[:-3].replace("/", ".").removesuffix(".__init__"): file for file in SOURCES}

    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    yield name if name in modules else node.module

    # The package's own namespace loads each command when it is first used.
    graph = {name: set(imported(SOURCES[file])) for name, file in modules.items()}
    graph["sbt_bayes"] = set()
    assert len(list(TopologicalSorter(graph).static_order())) >= len(modules)
