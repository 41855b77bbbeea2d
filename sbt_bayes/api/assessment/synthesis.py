"""Stock Synthesis's files as a data folder: what they say of the fleets joins the settings."""

from pathlib import Path

import xarray as xr
from pydantic import JsonValue

from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.settings import validate
from sbt_bayes.io.synthesis.data_file import FileFleet
from sbt_bayes.io.synthesis.folder import SynthesisFolder, read_synthesis

_LIKELIHOODS = {0: "multinomial", 1: "linear-dirichlet-multinomial"}


def read_synthesis_inputs(
    folder: Path, settings: ConditionSettings, faults: Account
) -> tuple[ConditionSettings, xr.DataTree]:
    """The inputs, and the settings with the files' facts filled in where the user gave none."""
    read = read_synthesis(folder, settings.fleets)
    with faults.collecting():
        _check_fleets(folder, settings, read)
        table = settings.model_dump(mode="json")
        table["fleets"] = {
            fleet.name: _facts(fleet, read)
            | settings.fleets[fleet.name].model_dump(exclude_none=True)
            for fleet in read.fleets
        }
        if "plus_group" not in settings.model_fields_set:
            table["plus_group"] = read.file.oldest_age
        if "age_likelihood" not in settings.model_fields_set:
            table["age_likelihood"] = _likelihood(folder, read)
        if not (settings.maturity_age or settings.biology.maturity):
            table["spawning"] = "table"
        if read.file.counts_females and "female_share" not in settings.biology.model_fields_set:
            table["biology"]["female_share"] = 0.5
        settings = validate(ConditionSettings, table, str(folder), "condition")
    return settings, read.inputs


def _check_fleets(folder: Path, settings: ConditionSettings, read: SynthesisFolder) -> None:
    names = [fleet.name for fleet in read.file.fleets]
    lacking = [fleet.name for fleet in read.fleets if fleet.name not in settings.fleets]
    for name in (name for name in settings.fleets if name not in names):
        raise InputError(
            f"{folder}: its data file has no fleet '{name}'. {suggestion(name, names)}"
        )
    if settings.is_tuna or lacking:
        raise InputError(
            f"{folder}: holds Stock Synthesis's data, whose control file is not read. State the "
            "model in --config: model = 'general', and a selectivity under [condition.fleets.NAME] "
            f"for each fleet to fit ({', '.join(names)})."
        )


def _facts(fleet: FileFleet, read: SynthesisFolder) -> dict[str, JsonValue]:
    index_unit = "numbers" if fleet.index_units == 0 else "weight"
    facts: dict[str, JsonValue] = {"code": fleet.number, "weights": "table"}
    if fleet.is_fishery:
        facts |= {"role": "fishery", "unit": "numbers" if fleet.catch_is_counted else "weight"}
        if f"survey_{fleet.name.lower()}" in read.inputs:
            facts["index_unit"] = index_unit
    else:
        facts |= {"role": "index", "unit": index_unit, "timing": read.timing[fleet.name]}
    if f"survey_{fleet.name.lower()}" in read.inputs:
        facts["extra_sd_rule"] = "sum"
    if fleet.tail_threshold >= 0:
        facts["tail_threshold"] = float(fleet.tail_threshold)
    return facts | {"added_constant": float(fleet.added_constant)}


def _likelihood(folder: Path, read: SynthesisFolder) -> str:
    sampled = (
        read.inputs["age_compositions/fleet"].data if "age_compositions" in read.inputs else []
    )
    codes = {fleet.age_likelihood for fleet in read.fleets if fleet.number in sampled} or {0}
    if len(codes) > 1 or not codes <= _LIKELIHOODS.keys():
        raise InputError(
            f"{folder}: its fleets' ages have the likelihoods {sorted(codes)}, and this model "
            "takes 0 or 1 for them all. Choose one with condition.age_likelihood."
        )
    return _LIKELIHOODS[codes.pop()]
