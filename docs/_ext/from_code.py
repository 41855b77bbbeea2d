"""The reference pages' Markdown, from the settings, commands, public names and limits."""

import ast
import json
import types
from collections.abc import Iterator, Mapping
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from textwrap import indent
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from sbt_bayes.api.config import SECTIONS, section_model
from sbt_bayes.cli.app import app
from sbt_bayes.conditioning.sensitivities import SENSITIVITIES
from sbt_bayes.core import limits as stated
from sbt_bayes.core.settings import models_in
from sbt_bayes.evaluation.settings import MAX_KEPT_YEARS, MAX_REPLICATE_YEARS
from sbt_bayes.reference.recruits import MAX_RUN_YEARS

_PUBLIC = ("sbt_bayes", "sbt_bayes.plots", "sbt_bayes.extension", "sbt_bayes.procedures", "cpue")
_JOB_OF_MODULE = {
    "cpue": "cpue",
    "sbt_bayes.plots": "assessment",
    "sbt_bayes.extension": "extension",
    "sbt_bayes.procedures": "advice",
}
# These classes have public members from a base class that is not itself public.
_INHERITED = {"ModelStock": "\n   :inherited-members: Stock", "Problem": "\n   :inherited-members:"}
_EXAMPLES = Path(__file__).parents[1] / "reference" / "examples.py"
_TYPES = {int: "integer", float: "number", str: "text", bool: "true or false"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_LONGEST_DEFAULT = 60
_PRODUCTS = {
    "Replicates times years, of one procedure under one scenario": MAX_REPLICATE_YEARS,
    "Stored replicates times years, over all procedures and scenarios": MAX_KEPT_YEARS,
    "Runs times years, of a forecast or a search for MSY": MAX_RUN_YEARS,
}


def settings() -> str:
    """A table for each table of a settings file. One that recurs is given once."""
    seen: dict[type[BaseModel], str] = {}
    return "\n".join(part for x in SECTIONS for part in _tables(x, section_model(x), seen, "##"))


def commands() -> str:
    """Each command's usage and options."""
    parts = []
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [x for x in command.params if x.param_type_name == "argument"]
        usage = " ".join(["sbt-bayes", name, *(x.metavar or x.name.upper() for x in arguments)])
        rows = []
        for x in command.params:
            value = "" if getattr(x, "is_flag", False) else x.metavar or "VALUE"
            spelt = value if x in arguments else f"{' / '.join(x.opts + x.secondary_opts)} {value}"
            usual = x.default.as_posix() if isinstance(x.default, Path) else x.default
            default = f" Default: `{usual}`." if usual else ""
            rows.append([f"`{spelt.strip()}`", f"{x.help or ''}{default}"])
        table = _table(["Argument or option", "Meaning"], rows)
        parts.append(f"## {name}\n\n{command.help}\n\n```text\n{usage} [OPTIONS]\n```\n\n{table}")
    return "\n".join(parts)


def api(job: str) -> str:
    """One job's names from the public modules' ``__all__``. A function must have an example."""
    cells = _EXAMPLES.read_text(encoding="utf-8").split("\n# %% ")[1:]
    examples, parts = dict(cell.split("\n", 1) for cell in cells), []
    for module in map(import_module, _PUBLIC):
        lines = []
        for name in module.__all__:
            item = getattr(module, name)
            if _job_of(module.__name__, item) != job:
                continue
            if not isinstance(item, type):
                lines.append(f".. autofunction:: {name}")
                # The guides show how the plots and the parts of models and rules are used.
                if name in examples or module.__name__ in ("sbt_bayes", "cpue"):
                    lines += [".. code-block:: python", indent(examples[name].strip(), "   ")]
            elif issubclass(item, BaseModel | Exception):
                lines.append(f".. autoclass:: {name}")
            else:
                lines.append(f".. autoclass:: {name}\n   :members:{_INHERITED.get(name, '')}")
        if lines:
            text = "\n\n".join([f".. currentmodule:: {module.__name__}", *lines])
            parts.append(f"## {module.__name__}\n\n```{{eval-rst}}\n{text}\n```\n")
    return "\n".join(parts)


def _job_of(module: str, item: Any) -> str:
    """A command's job is the folder of ``api`` that it is in."""
    if module != "sbt_bayes":
        return _JOB_OF_MODULE[module]
    folder = item.__module__.split(".")[2]
    return folder if folder in _JOB_OF_MODULE.values() or folder == "fra" else "study"


def sensitivities() -> str:
    """The built-in sensitivity runs."""
    rows = [
        [f"`{name}`", run.description + ("" if run.by_default else ". Run only when it is named")]
        for name, run in SENSITIVITIES.items()
    ]
    return _table(["Name", "Change"], rows)


def limits() -> str:
    """Each stated limit, with the docstring under it."""
    body = ast.parse(Path(stated.__file__).read_bytes()).body
    rows = [
        [text.value.value.rstrip("."), f"{getattr(stated, line.targets[0].id):,}"]
        for line, text in pairwise(body)
        if isinstance(line, ast.Assign)
    ]
    rows += [[what, f"{limit:,}"] for what, limit in _PRODUCTS.items()]
    return _table(["What", "Limit"], rows)


def _tables(
    place: str, model: type[BaseModel], seen: dict[type[BaseModel], str], level: str
) -> Iterator[str]:
    seen[model], rows, inner = place, [], []
    for name, field in model.model_fields.items():
        values = _values(field.annotation) + _bounds(field.metadata)
        for group in models_in(field.annotation):
            if group not in seen:
                named = ".NAME" if get_origin(field.annotation) is dict else ""
                inner += _tables(f"{place}.{name}{named}", group, seen, "###")
            values += f", as `[{seen[group]}]`"
        rows.append(
            [f"`{field.alias or name}`", _default(field), f"{field.description} *({values})*"]
        )
    summary = (model.__doc__ or "").split("\n\n")[0]
    yield f"{level} `[{place}]`\n\n{summary}\n\n{_table(['Setting', 'Default', 'Meaning'], rows)}"
    yield from inner


def _values(kind: Any) -> str:
    origin, inside = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _values(inside[0]) + _bounds(inside[1:])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(value)}`" for value in inside)
    if origin in (Union, types.UnionType):
        return " or ".join(_values(x) for x in inside if x is not types.NoneType)
    if origin in (list, tuple):
        return f"list: {_values(inside[0])}"
    if origin is dict:
        return f"table: {_values(inside[0])} = {_values(inside[1])}"
    return _TYPES.get(kind, "any value" if kind is Any else "table")


def _bounds(metadata: Any) -> str:
    rules = [rule for item in metadata for rule in getattr(item, "metadata", [item])]
    found = [(sign, getattr(rule, key, None)) for rule in rules for key, sign in _BOUNDS.items()]
    return "".join(f", {sign} {value:,}" for sign, value in found if value is not None)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True, exclude_none=True)
    if value is None or value in ({}, []):
        return ""
    text = _toml(to_jsonable_python(value))
    return f"`{text}`" if len(text) <= _LONGEST_DEFAULT or not text.startswith("[{") else ""


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(x)}" for key, x in value.items()) + " }"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([" ".join(cell.replace("|", r"\|").split()) for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)
