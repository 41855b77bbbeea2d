"""The HTML report on stored results."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbt_bayes.api import command_module
from sbt_bayes.api.config import Config, PathLike, read_config
from sbt_bayes.api.output import writes
from sbt_bayes.api.second_process import result_of, shared_map
from sbt_bayes.api.steps import StudySettings
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import progress
from sbt_bayes.io.stored.formats import csv_text, read_csv, read_json
from sbt_bayes.io.stored.results import (
    check_output,
    kinds_in,
    open_result,
    record_path,
    write_result,
)

if TYPE_CHECKING:
    from sbt_bayes.report.page import Drawn
    from sbt_bayes.report.parts import Chart, Listing, Section

# In the page's order. Each is a module of this package with a ``stored_section``.
_KINDS = (
    "condition", "grid", "project", "tac", "tune", "designs", "metarule", "review",
    "sensitivities", "compare",
    "bridge", "reweight", "forecast", "refpoints", "recruitment", "cpue", "diagnose", "fixed_case",
)  # fmt: skip
_FITS = ("condition", "grid")
_WITHOUT_SECTION = ("simulate", "study", "report", "figures", "export")


@writes("report")
def write_report(
    folders: PathLike | Sequence[PathLike],
    *,
    out: PathLike | None = None,
    config: Config = None,
    title: str | None = None,
) -> str:
    """Put stored results on one self-contained page.

    Args:
        folders: Each holds a result, or folders of results.
        out: Folder for ``report.html``. By default nothing is written.
        config: A settings file or mapping, for ``study.title``.
        title: In place of that.

    Returns:
        The page's HTML.

    Raises:
        InputError: If a folder holds no result, or one that is damaged.
    """
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    found = {(kind, path.resolve()): path for x in given for kind, path in results_in(Path(x))}
    if not found:
        raise InputError("There is nothing to report. Give the --out folder of a command.")
    results = [(kind, path) for (kind, _), path in found.items()]
    usual = StudySettings.model_fields["title"].default
    if any(_is_of_another_stock(kind, folder) for kind, folder in results):
        usual = "Stock assessment"
    title = title or str(read_config(config)[1].get("study", {}).get("title", usual))
    return report_on(results, None if out is None else Path(out), title, [])


def report_on(
    results: list[tuple[str, Path]],
    out: Path | None,
    title: str,
    warnings: list[str],
    cpue: "Future[Drawn] | None" = None,
) -> str:
    """The page for these kinds and folders, with warnings that concern them all.

    ``cpue`` is a call of :func:`drawn_cpue`, for the one such result among them.
    """
    from sbt_bayes.report.page import Drawn, Entry, render_page

    if out is not None:
        check_output(out, "report")
    results = sorted(results, key=lambda result: _KINDS.index(result[0]))
    records = [open_result(folder, kind) for kind, folder in results]
    names = [folder.resolve().name for _, folder in results]
    leading = _leading(results, records)
    overview, sections = _overview(leading)
    fits = {record["files"].get("posterior.nc") for record in records} - {None}

    def drawn(kind: str, folder: Path, record: dict[str, Any]) -> Drawn:
        if kind == "cpue" and (ready := result_of(cpue)):
            return ready
        if (kind, folder) in leading:
            section, elsewhere = sections.pop(kind), [item.name for item in overview]
        else:
            repeats = kind == "diagnose" and _first_input(record) in fits
            section, elsewhere = (
                stored_section_of(kind, folder),
                ["data_fits", "composition_fits"] * repeats,
            )
        return Drawn.of(section, csv_text, shared_map, elsewhere)

    def entries() -> Iterator[Entry]:
        """One at a time, so that their figures are never all in memory."""
        with progress("Drawing the report", len(results)) as tick:
            for (kind, folder), name, record in zip(results, names, records, strict=True):
                tables = ("statistics", "probabilities") if kind == "project" else ()
                compared = {x: read_csv(folder / f"{x}.csv") for x in tables}
                section = drawn(kind, folder, record)
                yield Entry(name, section, record, compared, (kind, folder) in leading)
                tick()

    warnings = [*warnings, *_out_of_step(names, records)]
    page = render_page(title, overview, entries(), warnings, csv_text, shared_map)
    if out is not None:
        inputs = [record_path(folder, kind) for kind, folder in results]
        with write_result(out, "report", settings={"title": title}, inputs=inputs) as staging:
            (staging / "report.html").write_bytes(page.encode(errors="replace"))
    return page


def drawn_cpue(folder: Path) -> "Drawn":
    """CPUE's part of the page, which has the most figures. A study draws it while it goes on."""
    from sbt_bayes.report.page import Drawn

    return Drawn.of(stored_section_of("cpue", folder), csv_text, shared_map)


def stored_section_of(kind: str, folder: Path) -> "Section":
    """The findings, figures and tables of a stored result."""
    section: Section = command_module(kind).stored_section(folder)
    return section


def _is_of_another_stock(kind: str, folder: Path) -> bool:
    """Whether a result is of a ``general`` model, and so is not of southern bluefin tuna."""
    if kind in _FITS:
        settings = open_result(folder, kind)["settings"]
        return bool(settings.get("condition", settings).get("model") == "general")
    about = folder / f"{kind}.json"
    return about.is_file() and bool(open_result(folder, kind) and read_json(about).get("output"))


def _leading(
    results: list[tuple[str, Path]], records: list[dict[str, Any]]
) -> list[tuple[str, Path]]:
    """The first screen's results: a projection and its own fit, or else the first of either."""
    fits, projections = (
        [(x, record) for x, record in zip(results, records, strict=True) if x[0] in kinds]
        for kinds in (_FITS, ("project",))
    )
    for projection, made in projections:
        for fit, record in fits:
            if record["files"]["posterior.nc"] == _first_input(made):
                return [fit, projection]
    return [result for result, _ in (fits or projections)[:1]]


def _first_input(record: dict[str, Any]) -> str | None:
    """The hash of the fit that a result was made from. Any other fits come later."""
    return next(iter(record["inputs"].values()), None)


def _overview(
    leading: list[tuple[str, Path]],
) -> "tuple[list[Chart | Listing], dict[str, Section]]":
    """The first screen, and its results' own sections by kind, so that each is read only once."""
    if not leading:
        return [], {}
    from sbt_bayes.api.advice.project import load_projection
    from sbt_bayes.api.assessment.fits import load_fit
    from sbt_bayes.conditioning.results.stored import settings_of
    from sbt_bayes.conditioning.results.summary import general_output_name
    from sbt_bayes.report.assessment.section import fit_section
    from sbt_bayes.report.overview import overview
    from sbt_bayes.report.projection.section import projection_section

    fit, projection, sections = None, None, {}
    for kind, folder in leading:
        if kind in _FITS:
            sections[kind] = fit_section(fit := load_fit(folder))
        else:
            sections[kind] = projection_section(projection := load_projection(folder))
    if fit is not None and projection is not None:
        sections["project"] = sections["project"].in_terms_of(general_output_name(settings_of(fit)))
    return overview(fit, projection), sections


def results_in(folder: Path) -> list[tuple[str, Path]]:
    """The kind and the folder of each result in a folder, or in the folders inside it."""

    def results_at(path: Path) -> list[tuple[str, Path]]:
        return [(kind, path) for kind in kinds_in(path) if kind not in _WITHOUT_SECTION]

    found = results_at(folder)
    if not found:
        inside = (x for x in sorted(folder.iterdir()) if x.is_dir() and x.name[0] != ".")
        found = [result for path in inside for result in results_at(path)]
    if not found:
        raise InputError(f"{folder}: holds no result to report. Give a command's --out folder.")
    for kind, path in found:
        if kind not in _KINDS:
            raise InputError(f"{path}: this release has no results of '{kind}'. Upgrade sbt-bayes.")
    return found


def _out_of_step(names: list[str], records: list[dict[str, Any]]) -> list[str]:
    """Warn of a result that was made from an earlier version of another on the page."""
    shown: dict[str, set[str]] = {}
    for name, record in zip(names, records, strict=True):
        for file, digest in record["files"].items():
            shown.setdefault(f"{name}/{file}", set()).add(digest)
    return [
        f"'{name}' was made from another {file} than the one on this page. Run it again."
        for name, record in zip(names, records, strict=True)
        for file, digest in record["inputs"].items()
        if digest not in shown.get(file, {digest}) and not file.startswith(f"{name}/")
    ]
