"""A CPUE run in words."""

import re

import pandas as pd

from cpue import Standardisation

_EQUATIONS = {"base": 1, "historical": 5, "simple": 6}
_SIMULATED = "The CPUE data are simulated. The index says nothing about the real stock."
_PLAIN = {
    "lat5": "latitude",
    "lon5": "longitude",
    "log_hooks": "log hooks",
    "mp_index": "the procedure's series",
}
_MODELS = {"base": "Equation 1", "historical": "Equation 5", "simple": "Equation 6", "gam": "GAM"}
_MODEL_COLUMNS = {
    "model": "Model",
    "family": "Family",
    "response": "Response",
    "observations": "Records",
    "coefficients": "Coefficients",
    "aic": "AIC",
    "cv_rmse": "Held-out error",
    "cv_rmse_log": "Held-out log error",
    "mohns_rho": "Mohn's rho",
    "last_index": "Latest index",
    "converged": "Converged",
}


def plain(text: str) -> str:
    """Text with words in place of the names of columns."""
    return re.sub(rf"\b({'|'.join(_PLAIN)})\b", lambda name: _PLAIN[name[0]], text)


def term_name(term: str) -> str:
    """An equation's term, as the manual writes it."""
    return plain(term).replace(":", " \u00d7 ")


def model_name(name: object) -> str:
    """A compared model's name."""
    return ": ".join(_MODELS.get(word, word) for word in str(name).split(": "))


def model_table(models: pd.DataFrame) -> pd.DataFrame:
    """The compared models, under plain headings."""
    shown = models.assign(model=models["model"].map(model_name)).dropna(axis=1, how="all")
    return shown.filter(list(_MODEL_COLUMNS)).rename(columns=_MODEL_COLUMNS)


def summary_lines(result: Standardisation) -> list[str]:
    """What the command prints."""
    filters = result.tables["filters"]
    models = []
    if "models" in result.tables:
        models = [model_table(result.tables["models"]).round(3).to_string(index=False)]
    width = max(map(len, filters["step"]))
    return [
        f"{'Filter':<{width}}  {'Removed':>10}  {'Left':>10}",
        *(
            f"{row.step:<{width}}  {row.removed:>10,}  {row.records:>10,}"
            for row in filters.itertuples()
        ),
        *notes_of(result),
        *(f"Warning: {warning}" for warning in warnings_of(result)),
        *models,
        *findings_of(result),
    ]


def findings_of(result: Standardisation) -> list[str]:
    """The latest index, and what it rests on."""
    fitted = result.index.dropna(subset="index")
    before, last = fitted.iloc[-2], fitted.iloc[-1]
    text = f"The CPUE index is {last['index']:.3f} in {last['year']:.0f}"
    if pd.notna(last["cv"]):
        text += f" (95% interval {last['lower']:.3f} to {last['upper']:.3f})"
    findings = [
        f"{text}, against {before['index']:.3f} in {before['year']:.0f} and a mean of 1 over "
        f"{fitted['year'].min()}-{fitted['year'].max()}. The series for the procedure ends "
        f"at {last['mp_index']:.3f}."
    ]
    if pd.notna(share := last.get("extrapolated")):
        findings[0] += f" In that year, {share:.0%} of the index is from cells with no data."
    if "comparison" in result.tables:
        shared = result.tables["comparison"].dropna(subset=["from_revised_data", "from_new_data"])
        moves = [
            f"{cause} data moved it by at most {abs(row[column]):.3f}"
            + (f" (in {row['year']:.0f})" if abs(row[column]) >= 0.0005 else "")
            for cause, column in (("revised", "from_revised_data"), ("new", "from_new_data"))
            for row in [shared.loc[shared[column].abs().idxmax()]]
        ]
        findings.append(f"In the years shared with the previous run, {' and '.join(moves)}.")
    return findings


def warnings_of(result: Standardisation) -> list[str]:
    """What is doubtful."""
    return [*[_SIMULATED] * bool(result.fit.get("simulated")), *map(plain, result.fit["warnings"])]


def family_of(result: Standardisation) -> str:
    """The model's family. A result from before there was a choice does not state it."""
    usual = "delta-lognormal" if result.fit["model"] == "gam" else "lognormal"
    return str(result.fit.get("family", usual))


def notes_of(result: Standardisation) -> list[str]:
    """The model, what was assumed, and what was skipped."""
    fit = result.fit
    name = "The GAM" if fit["model"] == "gam" else "The formula"
    if fit.get("formula"):
        name += f" {fit['formula']}"
    elif fit["model"] != "gam":
        name = f"Equation {_EQUATIONS[fit['model']]}"
    family = family_of(result)
    name += f" ({family})" if family != "lognormal" else ""
    error = f"MSE {fit['mse']:.6f}" if family.endswith("lognormal") else f"AIC {fit['aic']:,.1f}"
    return [
        f"{name} on {fit['observations']:,} {fit['level']}: rank {fit['rank']:,}, {error}.",
        *map(plain, fit["notes"]),
        *(plain(f"Skipped: {step} ({reason}).") for step, reason in fit["skipped"].items()),
    ]
