"""What sets each preset apart from the defaults, which are ``current``; and its grid."""

from typing import Any

from sbt_bayes.core.limits import MAX_AGES

# Presets are written as a settings file would be, and are checked as one.
_ANNEX_D: dict[str, Any] = {
    "spawning": "biomass",
    "selectivity_prior": "curvature",
    "cpue_fleet": False,
    "creep": 0.0,
    "parameters": {
        "m0": 0.4,
        "m4": 0.2,
        "m10": 0.1,
        "m30": 0.35,
        "psi": 1.75,
        "sigma_cpue": {"prior": "uniform", "lower": 0.2, "upper": 2.0},
    },
    "data": {"parent_offspring": False, "half_siblings": False, "gene_tags": False},
    # With less to fix its scale, this posterior has longer tails, which take more draws.
    "sampler": {"draws": 2000, "max_depth": 4, "continuations": 4},
}
_CCSBT_2026: dict[str, Any] = {
    "mortality_curve": "length",
    "parameters": {"m30": {"prior": "uniform", "lower": 0.2, "upper": 0.7}},
    "recruitment_prior": "ar1-tail",
    "cpue_sd_by_year": True,
    "parent_offspring_file": "POPs",
    "half_sibling_timing": "mid-year",
    "surveys_to_next_year": True,
    "data": {"tags": False, "tag_recaptures": True, "aerial": True},
    "warn_of_missing_data": True,
    "msy": "yearly",
    "status_year": "next",
    "sampler": {"draws": 600, "tune": 120, "pilot": 100, "continuations": 4},
}
# Any other stock: it has no fleets until the settings give some.
_GENERAL: dict[str, Any] = {
    "spawning": "biomass",
    "maturity_age": None,
    "mortality_curve": "constant",
    "catch_equation": "baranov",
    "cpue_reference_ages": (0, 1),
    "biology": {"fished_ages": (1, MAX_AGES)},
    "parameters": {"B0": {"prior": "lognormal", "median": 1e5, "sd": 10}},
    "status_year": "next",
    "sampler": {"continuations": 4, "min_depth": 6},
}
PRESETS = {"2002": _ANNEX_D, "2026": _CCSBT_2026, "general": _GENERAL}


def _fleet(
    ages: tuple[int, int], above: str, years: list[int], every: int | None = None, **prior: float
) -> dict[str, Any]:
    return {
        "first_age": ages[0],
        "last_age": ages[1],
        "above": above,
        "change_years": years,
        "then_every": every or 0,
        **prior,
    }


def _ar1(rho_year: float, rho_age: float, sigma: float) -> dict[str, Any]:
    return {"rho_year": rho_year, "rho_age": rho_age, "sigma": sigma}


_LL1 = [1952, 1957, *range(1961, 2002, 4), 2006, 2007, 2008, 2011]
_LL3 = [1954, 1961, 1965, 1969, 1970, 1971, 2005, 2006, 2007]
_INDONESIA = [1976, 1997, 1999, *range(2002, 2011, 2), *range(2012, 2022)]
_CPUE = [*(year for year in _LL1 if year >= 1969), 2014, 2017, 2020]
_LONGLINE: dict[str, Any] = {"sigma_curvature": 0.2, "sigma_change": 0.5}

SELECTIVITY: dict[str, dict[str, dict[str, Any]]] = {
    "ar1": {
        "LL1": _fleet((2, 17), "flat", _LL1, 3, **_ar1(0.7, 0.9, 0.31)),
        "LL2": _fleet((2, 9), "zero", [1969, 2001, 2005, 2008], 3, **_ar1(0.7, 0.5, 0.5)),
        "LL3": _fleet((2, 17), "flat", _LL3, **_ar1(0.5, 0.5, 0.75)),
        "LL4": _fleet((8, 21), "flat", [], **_ar1(0.7, 0.9, 0.25)),
        "Indonesia": _fleet((6, 25), "flat", _INDONESIA, **_ar1(0.6, 0.95, 0.2)),
        "Australia": _fleet(
            (0, 7), "zero", [1952, *range(1969, 1998, 4)], 1, **_ar1(0.5, 0.5, 1.13)
        ),
        "CPUE": _fleet((4, 17), "flat", _CPUE, **_ar1(0.9, 0.9, 0.1)),
    },
    "curvature": {
        "LL1": _fleet((3, 15), "flat", [1951], 4, **_LONGLINE),
        "LL2": _fleet((3, 15), "flat", [], **_LONGLINE),
        "LL3": _fleet((3, 15), "flat", [], **_LONGLINE),
        "LL4": _fleet((5, 20), "flat", [], **_LONGLINE),
        "Indonesia": _fleet((5, 20), "flat", [], **_LONGLINE),
        "Australia": _fleet((0, 7), "zero", [1951], 4, sigma_curvature=1.0, sigma_change=1.0),
        "CPUE": _fleet((4, 15), "flat", [1951], 4, **_LONGLINE),
    },
}

# For a fleet of the user's whose selectivity is free.
NEW_SELECTIVITY = {
    "ar1": _fleet((1, 15), "flat", [], **_ar1(0.7, 0.9, 0.5)),
    "curvature": _fleet((1, 15), "flat", [], **_LONGLINE),
}
THETA = {
    "LL1": 1.7,
    "LL2": 2.5,
    "LL3": 1.5,
    "LL4": 1,
    "Indonesia": 1.5,
    "Australia": 1,
    "CPUE": 1.8,
}
"""By fleet, CCSBT's log scale of the Dirichlet forms of composition."""

# The 2023 reference grid: 108 cells.
REFERENCE_GRID: list[dict[str, Any]] = [
    {"setting": "parameters.steepness", "values": [0.55, 0.63, 0.72, 0.8]},
    {"setting": "parameters.m0", "values": [0.4, 0.45, 0.5], "weight_by": "fit"},
    {"setting": "parameters.m10", "values": [0.065, 0.085, 0.105], "weight_by": "fit"},
    {"setting": "parameters.psi", "values": [1.5, 1.75, 2.0], "weights": [0.25, 0.5, 0.25]},
]
# The 2026 reference set: nine cells, each sampled. Its values are not published, so they are the
# 2023 grid's, with the two middle steepnesses merged into their mean.
REFERENCE_SET: dict[str, Any] = {
    "method": "nuts",
    "axes": [
        {"setting": "parameters.steepness", "values": [0.55, 0.675, 0.8], "weights": [1, 2, 1]},
        REFERENCE_GRID[3],
    ],
}
