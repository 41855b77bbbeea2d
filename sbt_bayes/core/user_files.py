"""The modules and data files that a user's Python file uses, found by reading its text."""

import ast
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path

from sbt_bayes.core.resources import PACKAGE

# A text with fewer letters than this, such as "*" or "..", names nothing in particular.
_LEAST_LETTERS = 2
_added_to_path: set[Path] = set()


def add_to_import_path(folder: Path) -> None:
    """Let Python find the modules in a user's folder, which still do not count as installed."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        _added_to_path.add(folder)


def local_modules(source: bytes, folders: Sequence[Path]) -> dict[str, Path]:
    """By dotted name, the files in these folders that a file imports, directly or by way of others.

    A package counts whole, with its subpackages. As in Python, an installed module comes first.
    """
    found: dict[str, Path] = {}
    seen: set[str] = set()
    waiting = [(source, True)]
    while waiting:
        text, is_top_level = waiting.pop()
        for name in sorted(set(_imported_names(text, is_top_level)) - seen):
            seen.add(name)
            modules = {} if _is_installed(name, folders) else _modules_named(name, folders)
            found |= modules
            waiting += [(file.read_bytes(), file.parent in folders) for file in modules.values()]
    return found


def named_files(
    sources: Iterable[bytes], texts: Iterable[str], folders: Sequence[Path]
) -> set[Path]:
    """The files that some code, or some texts such as its parameters, may name.

    Each text is tried as a path in each folder. An f-string's fields match anything, an ending
    such as ``".csv"`` matches each such file, and a folder stands for the files in it.
    """
    found: set[Path] = set()
    for text in {*texts, *(text for source in sources for text in _texts_in(source))}:
        if sum(map(str.isalnum, text)) < _LEAST_LETTERS or "\n" in text or "**" in text:
            continue
        pattern = f"*{text}" if text.startswith(".") and text[1:].isalnum() else text
        for folder in folders:
            with suppress(OSError, ValueError, NotImplementedError):
                for path in folder.glob(pattern) if "*" in pattern else [folder / pattern]:
                    found.update(_files_at(path))
    return found


def _files_at(path: Path) -> list[Path]:
    """A folder of results is left out, since each run changes it."""
    folder = path if path.is_dir() else path.parent
    is_result = any(folder.glob("*.record.json")) or any(folder.glob(".unfinished-*"))
    files = [path] if not path.is_dir() else [] if is_result else list(path.iterdir())
    return [file.resolve() for file in files if file.is_file() and file.name[0] not in ".~"]


def _nodes(source: bytes) -> Iterator[ast.AST]:
    # A fault in the text is reported when it is run.
    with suppress(SyntaxError, ValueError):
        yield from ast.walk(ast.parse(source))


def _imported_names(source: bytes, is_top_level: bool) -> Iterator[str]:
    """The first part of the name of each module that the text imports."""
    for node in _nodes(source):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (is_top_level or not node.level):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names)


def _texts_in(source: bytes) -> Iterator[str]:
    for node in _nodes(source):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.JoinedStr):
            yield "".join(str(x.value) if isinstance(x, ast.Constant) else "*" for x in node.values)


def _is_installed(name: str, folders: Sequence[Path]) -> bool:
    elsewhere = [
        entry for entry in sys.path if Path(entry).resolve() not in {*folders, *_added_to_path}
    ]
    spec = PathFinder.find_spec(name, elsewhere)
    # A folder with no __init__.py has no origin, and gives way to any module of its name.
    return name in (PACKAGE.name, *sys.stdlib_module_names) or bool(spec and spec.origin)


def _modules_named(name: str, folders: Sequence[Path]) -> dict[str, Path]:
    for folder in folders:
        if (file := folder / f"{name}.py").is_file() and not (
            folder / name / "__init__.py"
        ).exists():
            return {name: file}
        if files := sorted((folder / name).rglob("*.py")):
            names = (".".join(file.relative_to(folder).with_suffix("").parts) for file in files)
            return {n.removesuffix(".__init__"): file for n, file in zip(names, files, strict=True)}
    return {}
