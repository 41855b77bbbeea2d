"""Reading a data folder by what the kinds of data ask for, and loading a user's extensions."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sbt_bayes.api.assessment.synthesis import read_synthesis_inputs
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.conditioning import agreement
from sbt_bayes.conditioning.extensions.code import Extension
from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations import cpue as cpue_kind
from sbt_bayes.conditioning.observations.common.indices import in_order
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.prepare import account_of
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, MissingData
from sbt_bayes.core.user_code import find_function
from sbt_bayes.inference.libraries import import_pymc
from sbt_bayes.io.ccsbt import FolderLayout, read_stock_data, read_truth, reader_of
from sbt_bayes.io.example import label_warnings
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.specified import read_specified
from sbt_bayes.io.synthesis.folder import is_synthesis_folder
from sbt_bayes.io.tables import find_table
from sbt_bayes.stock.ccsbt import FISHERIES

OneExtension = Callable[..., Any] | DataKind[Any] | str
Extend = OneExtension | Sequence[OneExtension] | None
_NOT_MONITORED = (
    "unaccounted",
    "unaccounted_bycatch",
    "overcatch_LL1",
    "overcatch_surface",
    "age_compositions",
    "length_compositions",
    "tags",
    "weights",
    "covariates",
)


def read_inputs(
    data: PathLike,
    config: Config,
    cpue: PathLike | None = None,
    kinds: Sequence[DataKind[Any]] = (),
    **arguments: Any,
) -> tuple[ConditionSettings, xr.DataTree, list[Path]]:
    """The settings, the data, and the paths that they were read from."""
    settings = load_settings(config, "condition", ConditionSettings, **arguments)
    return read_for(settings, data, config, cpue, kinds)


def read_for(
    settings: ConditionSettings,
    data: PathLike,
    config: Config,
    cpue: PathLike | None = None,
    kinds: Sequence[DataKind[Any]] = (),
) -> tuple[ConditionSettings, xr.DataTree, list[Path]]:
    """:func:`read_inputs`, for settings that are already loaded."""
    account = Account()
    read = _read_for(settings, data, config, cpue, kinds, account)
    account.raise_faults()
    return read


def check_data(
    data: PathLike, config: Config, cpue: PathLike | None = None, **arguments: Any
) -> tuple[Account, list[str]]:
    """Read a data folder and check it against the settings, as a fit would. No fault is raised.

    Returns the account; and the hashes of any extensions' code, and of all that they read.
    """
    account, settings, extensions = Account(), ConditionSettings(), Extensions()
    with account.collecting():
        settings = load_settings(config, "condition", ConditionSettings, **arguments)
        extensions = load_extensions(config, None)
    settled, inputs, problem = not account.faults, xr.DataTree(), None
    with account.collecting():
        settings, inputs, _ = _read_for(settings, data, config, cpue, extensions.kinds, account)
    settled &= not (account.faults and is_synthesis_folder(Path(data)))
    if settled and "catch" in inputs and ("growth" in inputs or not settings.is_tuna):
        try:
            problem = extensions.prepare(inputs, settings)
        except InputError as error:
            # A table that is at fault is not in the inputs, so it would also be called missing.
            if not (account.faults and isinstance(error, MissingData)):
                account.faults += str(error).splitlines()
    if problem and account.faults:
        problem.warnings.clear()
    account.extend(account_of(inputs, problem))
    record = problem.extended.record if problem and problem.extended else None
    return account, [*record.code_hashes, record.graph_hash] if record else []


def check_table(path: Path, config: Config, **arguments: Any) -> Account:
    """Check one table of a data folder alone. Under another name, it is read as a CPUE series."""
    account = Account()
    with account.collecting():
        settings = load_settings(config, "condition", ConditionSettings, **arguments)
        group, reader = reader_of(path, _layout(settings)) or ("cpue", read_cpue)
        table = reader(path, options=load_settings(config, "read", ReadOptions))
        inputs = xr.DataTree.from_dict({group.replace("*", "alone"): table})
        # Adults' lengths become ages only with the help of other tables.
        kinds = [k for k in built_in_kinds() if len(k.tables(settings)) == 1]
        _assemble(inputs, settings, kinds, account)
        account.extend(account_of(inputs))
    account.warnings += label_warnings(path)
    account.notes.append("To check this table against the others, give their folder.")
    return account


def is_data_table(path: Path) -> bool:
    """Whether a file has the name of one of a data folder's tables."""
    return reader_of(path, _layout(ConditionSettings())) is not None


def _layout(settings: ModelSettings, users_kinds: Sequence[DataKind[Any]] = ()) -> FolderLayout:
    specs = [spec for kind in (*built_in_kinds(), *users_kinds) for spec in kind.tables(settings)]
    fisheries = settings.all_fleets.fisheries
    added = [name for name in fisheries if not (settings.is_tuna and name in FISHERIES)]
    return FolderLayout(specs, fisheries, added, settings.is_tuna)


def _read_for(
    settings: ConditionSettings,
    data: PathLike,
    config: Config,
    cpue: PathLike | None,
    kinds: Sequence[DataKind[Any]],
    account: Account,
) -> tuple[ConditionSettings, xr.DataTree, list[Path]]:
    named = settings.model_dump()["cpue_file"]
    index = Path(cpue) if cpue is not None else config_path(config, named) if named else None
    options, folder = load_settings(config, "read", ReadOptions), Path(data)
    if is_synthesis_folder(folder) and not index:
        return *read_synthesis_inputs(folder, settings, account), [folder]
    if index and not settings.is_tuna:
        raise InputError(f"{index}: under 'general', put an index in the folder as NAME_index.csv.")
    inputs = read_folder(folder, settings, options, index, kinds, faults=account)
    unread = [
        f"{path.name} is not fitted. To fit it, set condition.data.{kind.name} = true."
        if settings.is_tuna or kind.is_for_any_stock
        else f"{path.name} is not fitted: under 'general', an index is a fleet's NAME_index.csv, "
        "and there are no tags or close kin."
        for kind in built_in_kinds()
        if not kind.is_read(settings)
        and (path := find_table(folder, *kind.tables(settings)[0].stems))
    ]
    inputs.attrs["notices"] = "\n".join([*inputs.attrs["notices"].splitlines(), *unread])
    if (truth := read_truth(folder)) is not None:
        inputs["truth"] = truth
    settings = settings.model_copy(update={"cpue_file": index and index.name})
    return settings, inputs, [folder, *([index] if index else [])]


def read_folder(
    folder: Path,
    settings: ModelSettings,
    options: ReadOptions,
    cpue: Path | None = None,
    users_kinds: Sequence[DataKind[Any]] = (),
    skip: Collection[str] = (),
    faults: Account | None = None,
) -> xr.DataTree:
    """A data folder. ``cpue`` replaces its index, and the groups in ``skip`` are not read.

    Given ``faults``, they are added to it and not raised, and the groups at fault are absent.
    """
    kinds = (*built_in_kinds(), *users_kinds)
    layout = _layout(settings, users_kinds)
    unread = {
        s.group for kind in kinds if not kind.is_read(settings) for s in kind.tables(settings)
    }
    given = {cpue_kind.TABLE.group: cpue} if cpue else {}
    inputs, failed = read_stock_data(folder, layout, options, given, {*skip, *unread})
    account = faults or Account()
    account.faults += [line for lines in failed.values() for line in lines]
    for kind in kinds:
        if failed.keys() & (groups := {spec.group for spec in kind.tables(settings)}):
            _drop(inputs, groups)
    _assemble(inputs, settings, kinds, account)
    if faults is None:
        account.raise_faults()
    return inputs


def _assemble(
    inputs: xr.DataTree, settings: ModelSettings, kinds: Sequence[DataKind[Any]], faults: Account
) -> None:
    """Finish each kind's groups, and keep the warnings of where the tables disagree."""
    warnings = agreement.doubts(inputs, settings)
    for kind in (kind for kind in kinds if kind.is_present(inputs, settings)):
        try:
            kind.assemble(inputs, settings)
            warnings += kind.doubts(inputs, settings)
        except InputError as fault:
            faults.faults.append(str(fault))
            _drop(inputs, {spec.group for spec in kind.tables(settings)})
    Account(warnings=warnings).keep_in(inputs.attrs)


def _drop(inputs: xr.DataTree, groups: set[str]) -> None:
    for group in groups & set(inputs.children):
        del inputs[group]


def read_monitoring(
    data: PathLike, cpue: PathLike | None, config: Config, unaccounted: bool = False
) -> tuple[xr.DataTree, list[Path]]:
    """A data folder's catch, growth, CPUE and genetic data, and the paths that were read.

    The close kin are those that ``[condition]`` would fit, so that a decision reads what the
    procedure was tested with.
    """
    options = load_settings(config, "read", ReadOptions)
    index = None if cpue is None else Path(cpue)
    kin = {"parent_offspring_file", "plus_group", "fleets"}
    settings = load_settings(config, "condition", ConditionSettings)
    if not settings.is_tuna:
        raise InputError("This command is for CCSBT's data. Remove model = 'general'.")
    given = settings.model_dump(include=kin)
    skip = set(_NOT_MONITORED) - ({"unaccounted"} if unaccounted else set())
    if given["parent_offspring_file"] == "POPs":
        # Indonesia's ages give those of the adults that were only measured.
        skip.remove("age_compositions")
    inputs = read_folder(Path(data), ConditionSettings(**given), options, index, skip=skip)
    return inputs, [Path(data), *([index] if index else [])]


def read_cpue(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """A table of year and CPUE, or an ``index.csv``, as the model takes it."""
    return in_order(read_specified(path, cpue_kind.TABLE, options))


def load_extensions(config: Config, extend: Extend) -> Extensions:
    """Those that the settings name, and then those that are passed. A stored fit's never run."""
    named = load_settings(config, "condition", ConditionSettings).extend
    folder = (
        None if config is None or isinstance(config, Mapping) else Path(config).resolve().parent
    )
    passed = extend if isinstance(extend, Sequence) and not isinstance(extend, str) else [extend]
    extensions = []
    for given in (*named, *([] if extend is None else passed)):
        if isinstance(given, str):
            # Their module will import PyMC, which is safe only this way.
            import_pymc()
            beside = folder if given in named else None
            found = find_function(given, [*filter(None, [beside]), Path.cwd()], "Extension")
            extensions.append(Extension.of(found.load(), given, found.source, beside))
        else:
            extensions.append(Extension.of(given))
    return Extensions(extensions)
