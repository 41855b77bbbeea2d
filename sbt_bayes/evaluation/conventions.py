"""CCSBT's conventions of projection, as its program had them in 2023, and the plain ones."""

from typing import TypeVar

from sbt_bayes.evaluation.settings import Fishery, ProjectSettings, SetTac

Value = TypeVar("Value")

QUOTAS: dict[Fishery, float] = {
    "LL1": 12_184.66,
    "LL2": 1_473.42,
    "Indonesia": 1_103.20,
    "Australia": 5_794.41,
}
"""Those of 2024-2026, which also give the shares of later TACs."""
UNREPORTED: dict[Fishery, float] = {"LL1": 1.11, "Australia": 1.2}
CALENDAR = (
    SetTac(years=(2021, 2022), tac=17_647),
    SetTac(
        years=(2023, 2023),
        tac=17_647,
        quotas={"LL1": 11_333.06, "LL2": 1_282.50, "Indonesia": 1_124.47, "Australia": 5_461.91},
        adjustment=1_554.94,
    ),
    SetTac(years=(2024, 2026), tac=20_647, quotas=QUOTAS, adjustment=-91.31),
    SetTac(years=(2027, 2029), tac=23_647, assumed=True, note="the largest step allowed"),
)
DECISION_YEAR = 2028
"""One year of CCSBT's cycle of decisions."""
_EXTRA_SAMPLE = 5000


def with_conventions(s: ProjectSettings, preset: str) -> ProjectSettings:
    """The settings for a fit of this preset, with all that the conventions decide filled in."""
    conventions = s.conventions or ("ccsbt" if preset == "2026" else "plain")
    ccsbt = conventions == "ccsbt"

    def chosen(given: Value | None, plain: Value) -> Value | str:
        if given is None:
            return "ccsbt" if ccsbt else plain
        return given

    extra = _EXTRA_SAMPLE * ccsbt if s.sampling.extra_sample is None else s.sampling.extra_sample
    return s.model_copy(
        update={
            "conventions": conventions,
            "calendar": chosen(s.calendar, []),
            "shares": chosen(s.shares, "recent"),
            "unreported": chosen(s.unreported, "recent"),
            "rho": chosen(s.rho, "model"),
            "cpue_error": chosen(s.cpue_error, "independent"),
            "selectivity": chosen(s.selectivity, "last"),
            "sampling": s.sampling.model_copy(update={"extra_sample": extra}),
        }
    )
