"""Reading a data folder by what the kinds of data ask for, and loading a user's extensions."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations import cpue as cpue_kind
from sbt_bayes.conditioning.observations.indices import without_blanks
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.source import Extension, Extensions
from sbt_bayes.core.user_code import find_function
from sbt_bayes.inference.libraries import import_pymc
from sbt_bayes.io.ccsbt import read_stock_data, read_truth
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.specified import read_specified
from sbt_bayes.io.tables import find_table

OneExtension = Callable[..., Any] | DataKind[Any] | str
Extend = OneExtension | Sequence[OneExtension] | None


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
    named = settings.model_dump()["cpue_file"]
    index = Path(cpue) if cpue is not None else config_path(config, named) if named else None
    options, folder = load_settings(config, "read", ReadOptions), Path(data)
    inputs = read_folder(folder, settings, options, index, kinds)
    unread = [
        f"{path.name} is not fitted. To fit it, set condition.data.{kind.name} = true."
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
    own: Sequence[DataKind[Any]] = (),
    skip: Collection[str] = (),
) -> xr.DataTree:
    """A data folder. ``cpue`` replaces its index, and the groups in ``skip`` are not read."""
    kinds = (*built_in_kinds(), *own)
    specs = [spec for kind in kinds for spec in kind.tables(settings)]
    unread = {
        s.group for kind in kinds if not kind.is_read(settings) for s in kind.tables(settings)
    }
    given = {cpue_kind.TABLE.group: cpue} if cpue else {}
    inputs = read_stock_data(folder, specs, options, given, {*skip, *unread})
    for kind in kinds:
        if kind.is_present(inputs, settings):
            kind.assemble(inputs, settings)
    return inputs


def read_cpue(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """A table of year and CPUE, or an ``index.csv``, as the model takes it."""
    return without_blanks(read_specified(path, cpue_kind.TABLE, options))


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
