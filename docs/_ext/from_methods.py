"""The tables that end each methods page: gathering them, and checking the names in them."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_DEPARTURES, _EQUATIONS = "Departures from print", "Equations, functions and tests"
_GATHERED = ("departures", "equations")


def departures() -> str:
    """Every page's departures from print."""
    return _gathered(_DEPARTURES)


def equations() -> str:
    """Every page's table of equations."""
    return _gathered(_EQUATIONS)


def missing_names() -> Iterator[str]:
    """A line for each function or test that a table names and the code lacks."""
    known = {"function": _defined("sbt_bayes", "cpue"), "test": _defined("tests")}
    for page in _pages():
        for heading in (_DEPARTURES, _EQUATIONS):
            if not _section(page, heading):
                yield f"{page.name} has no section '{heading}'."
        rows = [row for row in _section(page, _EQUATIONS).splitlines() if row.startswith("|")]
        for row in rows:
            for (kind, names), cell in zip(known.items(), row.split("|")[-3:-1], strict=True):
                for name in re.findall(r"`([^`]+)`", cell):
                    if name not in names:
                        yield f"{page.name} names the {kind} '{name}', which does not exist."


def _pages() -> list[Path]:
    return [x for x in sorted((_ROOT / "docs" / "methods").glob("*.md")) if x.stem not in _GATHERED]


def _section(page: Path, heading: str) -> str:
    found = re.search(rf"(?ms)^## {heading}\n(.*?)(?=^## |\Z)", page.read_text(encoding="utf-8"))
    return found[1].replace("](#", f"]({page.name}#") if found else ""


def _gathered(heading: str) -> str:
    parts = []
    for page in _pages():
        title = page.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        parts.append(f"## {title}\n\nFrom [its methods]({page.name}).\n{_section(page, heading)}")
    return "\n".join(parts)


def _defined(*packages: str) -> set[str]:
    """Each module, class and function, under every ending of its dotted name."""

    def within(node: ast.AST, name: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        yield name
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.FunctionDef | ast.ClassDef):
                yield from within(child, (*name, child.name))

    return {
        ".".join(name[start:])
        for package in packages
        for file in (_ROOT / package).rglob("*.py")
        for name in within(
            ast.parse(file.read_bytes()), file.relative_to(_ROOT).with_suffix("").parts
        )
        for start in range(len(name))
    }
