"""No command replaces a file that it reads, or that this package did not write."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sbt_bayes.core.errors import InputError

RECORD_SUFFIX = ".record.json"
_FIT = "posterior.nc diagnostics.json status.csv assessment.csv mode.csv"
_TABLES = {
    "bridge": "bridge.csv steps.csv",
    "compare": "comparison.csv",
    "condition": _FIT,
    "cpue": """index.csv fit.json account.txt summary.txt cells.csv coefficients.csv deviance.csv
        distribution.csv effort.csv empty_strata.csv extrapolation.csv filters.csv influence.csv
        parameters.csv qq.csv residuals.csv rtmp.csv steps.csv strata.csv vessels.csv""",
    "designs": "assessment_errors.csv designs.csv designs.json folders.csv refits.csv retuned.csv",
    "diagnose": """composition_residuals.csv fits.csv hindcast.csv hindcast_skill.csv jitters.csv
        loo.csv mohns_rho.csv predictive_checks.csv priors.csv production_model.csv
        residual_summary.csv residuals.csv retrospective.csv sample_sizes.csv verdicts.csv""",
    "export": "at_age.nc numbers.csv harvest_rate.csv selectivity.csv",
    "figures": "captions.csv",
    "fixed_case": "fixed_case.csv",
    "forecast": "beta.csv forecast.csv history.csv",
    "grid": f"{_FIT} cells.csv",
    "metarule": "metarule.csv",
    "project": """projection.nc calendar.csv comparison.csv decisions.csv events.csv
        kobe.csv kobe_matrix.csv performance.csv probabilities.csv shortfalls.csv statistics.csv
        trajectories.csv""",
    "recruitment": """autocorrelation.csv bootstrap.csv fits.csv jackknife.csv profile.csv
        residuals.csv series.csv""",
    "refpoints": "at_age.csv kobe.csv refpoints.csv yield_curve.csv",
    "report": "report.html",
    "reweight": "reweighting.csv weights.csv weights.toml",
    "review": "outlook.csv review.csv review.json",
    "sensitivities": "runs.csv sensitivities.csv",
    "tac": "tac_adult_model.csv tac_cpue.csv tac_gene_tags.csv",
    "tune": "attempts.csv calendar.csv trade_off.csv tuned.csv tuned.nc",
}
_WITH_SUMMARY = """bridge compare diagnose export forecast metarule recruitment refpoints reweight
    sensitivities tac tune"""


def usual_files(kind: str) -> list[str]:
    """The files that a kind of result is known to have before it is made.

    A clash with one of these is found at once. Any other, such as a figure's, is found before the
    result is put in place.
    """
    return _TABLES.get(kind, "").split() + [f"{kind}.json"] * (kind in _WITH_SUMMARY.split())


def recorded_hash(out: Path, name: str) -> str | None:
    """The hash with which an earlier result wrote a file of this folder, if one did."""
    path = Path(name)
    for parent in path.parents:
        # The newest first, as two kinds of result in one folder can have a file of the same name.
        records = (out / parent).glob(f"[!.]*{RECORD_SUFFIX}")
        for record in sorted(records, key=os.path.getmtime, reverse=True):
            with suppress(OSError, ValueError, KeyError, TypeError):
                files = json.loads(record.read_bytes())["files"]
                return str(files[path.relative_to(parent).as_posix()])
    return None


def refuse_to_overwrite(out: Path, kind: str, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse to write these files in a folder, if one of them is an input or is the user's."""
    read = [path for path in inputs if os.path.isfile(path)]  # noqa: PTH113 - it never raises
    there = [name for name in names if os.path.lexists(out / name)]
    for name in there:
        if (out / name).exists() and any(map((out / name).samefile, read)):
            raise InputError(
                f"{out / name}: is an input of this command, and a result of that name would "
                "replace it. Nothing was written. Give another --out."
            )
    if _has_damaged_record(out, kind):
        # Running again is the remedy for that. Whatever is replaced is first set aside.
        return
    foreign = [n for n in there if not n.endswith(RECORD_SUFFIX) and not recorded_hash(out, n)]
    if foreign:
        raise InputError(
            f"{out}: holds {', '.join(foreign)}, which sbt-bayes did not write and '{kind}' would "
            "replace. Nothing was written. Give another --out, or move what is there."
        )


def _has_damaged_record(out: Path, kind: str) -> bool:
    try:
        return not isinstance(
            json.loads((out / f"{kind}{RECORD_SUFFIX}").read_bytes())["files"], dict
        )
    except OSError:
        return False
    except (ValueError, KeyError, TypeError):
        return True
