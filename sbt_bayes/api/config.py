"""From a settings file, a mapping and keyword arguments to checked settings."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.settings import Model, merged, validate
from sbt_bayes.io.settings import read_toml
from sbt_bayes.io.stored.results import check_format

PathLike = str | os.PathLike[str]
Config = PathLike | Mapping[str, Any] | None

# The tables of a settings file. One file serves every command; each takes the tables it needs.
SECTIONS = {
    "study": "sbt_bayes.api.steps:StudySettings",
    "read": "sbt_bayes.io.options:ReadOptions",
    "cpue": "sbt_bayes.api.cpue:CpueSettings",
    "condition": "sbt_bayes.conditioning.settings:ConditionSettings",
    "grid": "sbt_bayes.conditioning.settings:GridSettings",
    "sensitivities": "sbt_bayes.conditioning.settings:SensitivitySettings",
    "diagnose": "sbt_bayes.conditioning.settings:DiagnoseSettings",
    "reweight": "sbt_bayes.conditioning.settings:ReweightSettings",
    "project": "sbt_bayes.evaluation.settings:ProjectSettings",
    "tune": "sbt_bayes.evaluation.review_settings:TuneSettings",
    "designs": "sbt_bayes.evaluation.review_settings:DesignsSettings",
    "metarule": "sbt_bayes.evaluation.review_settings:MetaruleSettings",
    "cape_town": "sbt_bayes.procedures.settings:CapeTownSettings",
    "recruitment": "sbt_bayes.reference.settings:RecruitmentSettings",
    "refpoints": "sbt_bayes.reference.settings:RefpointsSettings",
    "forecast": "sbt_bayes.reference.settings:ForecastSettings",
}


def section_model(section: str) -> type[BaseModel]:
    """The class that checks one table of a settings file."""
    module, name = SECTIONS[section].split(":")
    model: type[BaseModel] = getattr(import_module(module), name)
    return model


def load_settings(config: Config, section: str, model: type[Model], /, **arguments: Any) -> Model:
    """One table of the settings. Arguments that are not None take precedence over it."""
    source, tables = read_config(config)
    return validate(model, merged(tables.get(section, {}), arguments), source, section)


def read_config(config: Config) -> tuple[str, dict[str, Any]]:
    """The name of the settings' source, and their tables."""
    if config is None or isinstance(config, Mapping):
        source, tables = "Settings", dict(config or {})
    else:
        source, tables = str(config), read_toml(Path(config))
    version = tables.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: 'format_version' is {version!r}. Set it to 1.")
    check_format(Path(source), version)
    for name, table in tables.items():
        if name == "format_version":
            continue
        if not isinstance(table, Mapping):
            raise InputError(
                f"{source}: '{name}' stands outside any table. Put it under the heading of its "
                "command, such as [condition]."
            )
        if name not in SECTIONS:
            raise InputError(f"{source}: [{name}] is not a table. {suggestion(name, SECTIONS)}")
    return source, tables


def config_path(config: Config, path: PathLike) -> Path:
    """A path that was given in the settings, taken relative to the settings file."""
    if config is None or isinstance(config, Mapping):
        return Path(path)
    return Path(config).parent / path
