"""The public interface of the sbt-bayes that is installed, as plain data.

``released.json`` is what this program printed under commit 345af80, and ``released-2.json`` under
commit 62eaefe.
"""

import dataclasses
import inspect
import json
from contextlib import ExitStack
from importlib import import_module
from unittest.mock import patch

import typer.main
from pydantic import BaseModel

import sbt_bayes
from sbt_bayes.api.config import SECTIONS, section_model
from sbt_bayes.cli.app import app

MODULES = ("sbt_bayes", "sbt_bayes.extension", "sbt_bayes.procedures", "cpue")


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [x.name, x.kind.name, "required" if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def defaults(model):
    """A table of settings' defaults, by dotted name."""

    def flat(name, value):
        if isinstance(value, BaseModel):
            value = value.model_dump(mode="json")
        if not isinstance(value, dict) or not value:
            return {name: json.dumps(value, default=lambda x: x.model_dump(mode="json"))}
        return {k: v for key, x in value.items() for k, v in flat(f"{name}.{key}", x).items()}

    found = {}
    for name, field in model.model_fields.items():
        default = (
            "required" if field.is_required() else field.get_default(call_default_factory=True)
        )
        found |= flat(name, default)
    return found


def names():
    """The arguments of each public function, class and method. An attribute has none."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}:{name}"
            if inspect.isclass(thing) and issubclass(thing, Exception | BaseModel):
                found[full] = None
                continue
            found[full] = arguments(thing)
            if inspect.isclass(thing):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                ours = [x for x in thing.__mro__ if x.__module__.startswith(("sbt_bayes", "cpue"))]
                members = {member for base in ours for member in vars(base)}
                for member in {*members, *(field.name for field in fields)}:
                    value = getattr(thing, member, None)
                    if not member.startswith("_"):
                        given = arguments(value) if inspect.isfunction(value) else None
                        found[f"{full}.{member}"] = given
    return dict(sorted(found.items()))


class Called(Exception):
    """Stops a command at the function that would do its work."""


def calls(lines):
    """For each command line, the function that it calls and the arguments that are not default."""

    def stop(function):
        def called(*given, **named):
            signature = inspect.signature(function)
            bound = signature.bind(*given, **named).arguments
            given = {k: str(x) for k, x in bound.items() if x != signature.parameters[k].default}
            raise Called([function.__name__, given])

        return called

    found = {}
    with ExitStack() as stack:
        for function in filter(
            inspect.isfunction, (getattr(sbt_bayes, x) for x in sbt_bayes.__all__)
        ):
            stack.enter_context(patch(f"{function.__module__}.{function.__name__}", stop(function)))
        for line in lines:
            try:
                app(line.split())
            except Called as call:
                found[line] = call.args[0]
    return found


def command_lines():
    """Each command with no flag that it can do without, and then with every flag."""
    for name, command in typer.main.get_command(app).commands.items():
        least, most = [name], [name]
        for number, x in enumerate(command.params, 1):
            flag = x.opts[:1] if x.opts[0].startswith("-") else []
            words = flag if getattr(x, "is_flag", False) else [*flag, str(number)]
            least += words * x.required
            most += words * (1 + x.multiple)
        yield from map(" ".join, (least, most))
        for x in command.params:
            yield from (" ".join([*least, flag]) for flag in x.secondary_opts)


def settings():
    """The defaults of each table of a settings file, and of ``cpue.Method``."""
    tables = {name: section_model(name) for name in SECTIONS}
    tables["cpue.Method"] = import_module("cpue").Method
    return {name: defaults(model) for name, model in tables.items()}


if __name__ == "__main__":
    parts = {"names": names(), "commands": calls(command_lines()), "settings": settings()}
    lines = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(x)}" for key, x in entries.items())
        + "\n }"
        for part, entries in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
