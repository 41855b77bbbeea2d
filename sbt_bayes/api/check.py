"""Reading a study, a folder or a file without fitting anything.

Each branch imports its own readers, so that a check loads only the libraries that it needs.
"""

from pathlib import Path
from typing import Any

from sbt_bayes.api.config import Config, PathLike, config_path, load_settings, read_config
from sbt_bayes.api.frames import takes_frames
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.recognise import Content, content_of


@takes_frames
def check(
    path: PathLike,
    *,
    config: Config = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
) -> Account:
    """Read inputs as the other commands would, fit nothing, and say what was taken from where.

    Args:
        path: A study file or its folder; a data folder or one of its tables; a CPUE series;
            logbooks; or a stock's folder, file or recruitment series.
        config: A settings file or mapping. A study has its own.
        model: For a data folder: as in :func:`condition`.
        last_year: For a data folder: as in :func:`condition`.
        cpue: For a data folder: as in :func:`condition`.

    Returns:
        The account, which prints as the command does. Its ``files`` give each table's layout,
        years, ages, units and rows left out. Its ``assumptions``, ``notes``, ``warnings`` and
        ``faults`` are lists of sentences. A fault is listed, and not raised.
    """
    account, flags = Account(), {"model": model, "last_year": last_year}
    with account.collecting():
        account = _account_of(Path(path), config, cpue, flags)
    return account


def _account_of(
    path: Path, config: Config, cpue: PathLike | None, flags: dict[str, Any]
) -> Account:
    content = content_of(path, load_settings(config, "read", ReadOptions))
    if content is Content.DATA_FOLDER:
        from sbt_bayes.api.assessment.inputs import check_data

        return check_data(path, config, cpue, **flags)[0]
    if given := [name for name, value in (flags | {"cpue": cpue}).items() if value is not None]:
        raise InputError(
            f"{path}: is not a data folder, so --{given[0].replace('_', '-')} can have no effect. "
            "Leave it out."
        )
    if content is Content.STUDY:
        return _study(path / "study.toml" if path.is_dir() else path, config)
    if content is Content.STOCK:
        from sbt_bayes.api.fra.stocks import check_stock

        return check_stock(path, config)
    if content is not Content.LOGBOOKS:
        from sbt_bayes.api.assessment.inputs import check_table, is_data_table

        if content is Content.SERIES or is_data_table(path):
            return check_table(path, config)
        if "cpue" not in read_config(config)[1]:
            raise InputError(
                f"{path}: is not known by its name or its headers. Give a data folder's table its "
                "usual name, such as catch.csv. For logbooks with headers of their own, give "
                "--config with [cpue.columns]."
            )
    from sbt_bayes.api.cpue import check_logbooks

    return check_logbooks(path, config)[0]


def _study(path: Path, config: Config) -> Account:
    from sbt_bayes.api.study_checks import check_study

    if config is not None:
        raise InputError(f"{path}: a study has its own settings. Leave out --config.")
    if "study" not in read_config(path)[1]:
        raise InputError(
            f"{path}: has no [study], so it names no inputs. Give the folder or the file to check, "
            "and this as --config."
        )
    return check_study(path, config_path(path, "results")).account
