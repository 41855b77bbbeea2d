"""The full set of reference points for one stock (section 4 of the FRA note)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.core.errors import InputError
from sbt_bayes.reference import per_recruit
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.msy import Estimate, YieldCurve, standard_error
from sbt_bayes.reference.per_recruit import multiplier_at_slope, multiplier_at_spr, spr, ypr
from sbt_bayes.reference.population import check_recruits_follow_spawners
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.result import Result
from sbt_bayes.reference.settings import RecruitSettings, RefpointsSettings
from sbt_bayes.reference.steady import SSB, Simulated, equilibrium
from sbt_bayes.reference.stock_recruit.series import label

DEFAULT_RUNS = 10_000
_GENERATIONS = 20

NO_FMAX = "Yield per recruit has no peak, so there is no Fmax."


class Points:
    """Reference points as ``values`` and their Monte Carlo ``errors``, by name."""

    def __init__(
        self, stock: AssessedStock, recruitment: Recruitment, s: RefpointsSettings
    ) -> None:
        self.stock, self.recruitment, self.settings = stock, recruitment, s
        self.warnings: list[str] = []
        recruits = recruitment.future
        check_recruits_follow_spawners(stock, stock.future, recruits.curve)
        exact = self._per_recruit()
        self.years = s.years or _GENERATIONS * max(int(np.ceil(exact["generation_time"])), 1)
        self.runs = (s.runs or DEFAULT_RUNS) if s.kind == "stochastic" else 1
        self._check_steady_state(exact["SPR0"])
        noise = None
        if s.kind != "equilibrium":
            quiet = replace(recruits, sd=0.0, pool=None)
            plan = [recruits if s.kind == "stochastic" else quiet] * self.years
            noise = recruitment.noise(stock.years[-1], plan, self.runs, s.seed)
        self.curve = YieldCurve(stock, recruits.curve, noise)
        found: dict[str, Estimate] = {}
        if s.rule == "1A":
            found = self.curve.points([60, 10, *s.percent_msy], s.percent_sb0)
            exact |= {"a": recruits.curve.a, "b": recruits.curve.b}
        elif s.percent_sb0:
            levels = self.curve.points([], s.percent_sb0)
            found = {name: level for name, level in levels.items() if "SB0" in name}
        exact |= {"sd": recruits.sd, "rho": recruits.rho}
        exact["sd_marginal"] = recruits.sd / np.sqrt(1 - recruits.rho**2)
        found |= {name: (value, np.nan) for name, value in exact.items()}
        self.Fmsy_name = "Fmsy_multiplier" if s.rule == "1A" else "Fmsy_proxy_multiplier"
        self.values = {name: float(value) for name, (value, _) in found.items()}
        self.errors = {name: float(error) for name, (_, error) in found.items()}
        self._warn()

    def result(self) -> Result:
        """The tables that ``refpoints`` writes."""
        s, biology, Fmsy = self.settings, self.stock.future, self.values[self.Fmsy_name]
        table = {
            "quantity": list(self.values),
            "value": list(self.values.values()),
            "mc_error": list(self.errors.values()),
        }
        at_age = {
            "age": biology.ages,
            "Fcurrent": self.stock.Fcurrent,
            "Ffuture": biology.F,
            "Fmsy": Fmsy * biology.F,
            "waa": biology.weight,
            "waa_catch": biology.catch_weight,
            "maa": biology.maturity,
            "M": biology.M,
        }
        tables = {"refpoints": pd.DataFrame(table), "at_age": pd.DataFrame(at_age)}
        tables |= {"kobe": self._kobe(), "yield_curve": self._yield_curve()}
        summary = describe(self.stock, self.recruitment, s)
        summary |= {"kind": s.kind, "runs": self.runs, "years": self.years}
        summary["warnings"] = [*self.recruitment.warnings, *self.warnings]
        return Result(tables, summary)

    def _per_recruit(self) -> dict[str, float]:
        s, biology = self.settings, self.stock.future
        today, unfished = replace(biology, F=self.stock.Fcurrent), spr(biology, 0.0)
        values = {
            f"F{percent:.10g}spr_multiplier": multiplier_at_spr(biology, percent / 100)
            for percent in s.percent_spr
        }
        values["Fmax_multiplier"] = multiplier_at_slope(biology, 0.0)
        values["F01_multiplier"] = multiplier_at_slope(biology, 0.1)
        if isinstance(s.proxy, str):
            proxy = values[f"{s.proxy.replace('.', '')}_multiplier"]
        else:
            proxy = multiplier_at_spr(biology, s.proxy / 100)
        recruits = self.recruitment.mean_recruits
        return values | {
            "SPR0": unfished,
            "SPR_at_Fcurrent": spr(today, 1.0),
            "percent_SPR_at_Fcurrent": 100 * spr(today, 1.0) / unfished,
            "YPR_at_Fcurrent": ypr(today, 1.0),
            "generation_time": per_recruit.generation_time(biology),
            "mean_recruits": recruits,
            "Fmsy_proxy_multiplier": proxy,
            "MSY_proxy": recruits * ypr(biology, proxy) if proxy > 0 else np.nan,
            "SBmsy_proxy": recruits * spr(biology, proxy) if proxy > 0 else np.nan,
            "SB0_proxy": recruits * unfished,
            "SB_10pct_SB0_proxy": recruits * unfished / 10,
            "SBmin": self.stock.ssb.min(),
        }

    def _check_steady_state(self, unfished_spr: float) -> None:
        unfished = self.recruitment.future.curve.steady_ssb(unfished_spr)
        largest = self.stock.ssb.max()
        if not 0 < unfished < 1e4 * largest:
            fate = "grows without limit" if unfished else "dies out"
            raise InputError(
                f"{self.stock.source}: under the curve ({label(self.settings)}) the unfished stock "
                f'{fate}, so there is no MSY. Choose another curve, or rule = "1B".'
            )
        if unfished > 20 * largest:
            self.warnings.append(
                "Unfished SSB is over 20 times the largest on record, so the reference points "
                "rest on the curve far beyond the data."
            )

    def _warn(self) -> None:
        missing = [name for name, value in self.values.items() if np.isnan(value)]
        if "Fmax_multiplier" in missing:
            self.warnings.append(NO_FMAX)
            missing.remove("Fmax_multiplier")
        if "MSY" in missing:
            self.warnings.append("Mean catch keeps rising with F, so there is no MSY or Fmsy.")
        if missing:
            self.warnings.append(f"No F meets the definition of: {', '.join(missing)}.")
        Fmsy, curve = self.values.get("Fmsy_multiplier", np.nan), self.recruitment.future.curve
        if np.isfinite(Fmsy) and self.settings.kind != "equilibrium":
            quiet = Simulated(self.stock, curve, np.ones((self.years, 1)))
            for multiplier, name in ((0.0, "SB0"), (Fmsy, "SBmsy")):
                steady = equilibrium(self.stock.future, curve, multiplier)[SSB, 0]
                if abs(quiet(multiplier)[SSB, 0] - steady) > 0.02 * steady:
                    self.warnings.append(
                        f"At the F of {name}, the stock without noise is not steady after "
                        f"{self.years} years. See whether a larger refpoints.years changes it."
                    )

    def _kobe(self) -> pd.DataFrame:
        """Section 4.1: F/Fmsy is 1/x, where x times the year's F gives the %SPR of Fmsy."""
        stock, Fmsy = self.stock, self.values[self.Fmsy_name]
        target = "SBmsy" if self.settings.rule == "1A" else "SBmsy_proxy"
        error = np.nan_to_num(self.errors[self.Fmsy_name])
        share, shifted = np.nan, np.nan
        if np.isfinite(Fmsy):
            share, shifted = spr(stock.future, np.array([Fmsy, Fmsy + error])) / self.values["SPR0"]
        rows = []
        for index in range(len(stock.years)):
            biology = stock.in_year(index)
            unfished = spr(biology, 0.0) or np.nan
            ratio = moved = np.nan if biology.F.any() or np.isnan(share) else 0.0
            if biology.F.any() and unfished > 0:
                x = multiplier_at_spr(biology, share)
                near = spr(biology, np.array([x, x * 1.0001])) / unfished if x > 0 else [0, np.nan]
                ratio = 1 / x
                moved = ratio * 1e-4 * (shifted - share) / (near[1] - near[0])
            rows.append((100 * spr(biology, 1.0) / unfished, ratio, abs(moved)))
        percent, ratios, errors = np.array(rows).T
        if np.isfinite(Fmsy) and np.isnan(ratios).any():
            self.warnings.append(
                f"F/Fmsy is missing in {np.isnan(ratios).sum()} years, where no multiple of that "
                "year's F gives the %SPR of Fmsy."
            )
        relative = stock.ssb / self.values[target]
        return pd.DataFrame(
            {
                "year": stock.years,
                "ssb": stock.ssb,
                "catch": stock.catch,
                "percent_SPR": percent,
                "SB_SBmsy": relative,
                "SB_SBmsy_mc_error": relative * self.errors[target] / self.values[target],
                "F_Fmsy": ratios,
                "F_Fmsy_mc_error": errors,
            }
        )

    def _yield_curve(self) -> pd.DataFrame:
        biology = self.stock.future
        names = ("F_10pct_multiplier", self.Fmsy_name, "F01_multiplier")
        ends = np.array([self.values.get(name, np.nan) for name in names]) * (1.1, 3, 3)
        end = next((end for end in ends if end > 0), 3 / biology.F.max())
        rows = []
        for multiplier in np.linspace(0, min(end, np.nan_to_num(3 * ends[1], nan=end)), 41):
            catch, ssb, _ = self.curve.runs(multiplier)
            rows.append(
                {
                    "multiplier": multiplier,
                    "catch": catch.mean(),
                    "catch_mc_error": standard_error(catch),
                    "ssb": ssb.mean(),
                    "ssb_mc_error": standard_error(ssb),
                    "percent_SPR": 100 * spr(biology, multiplier) / self.values["SPR0"],
                    "YPR": ypr(biology, multiplier),
                }
            )
        return pd.DataFrame(rows)


def recruitment_text(recruitment: Recruitment, s: RecruitSettings) -> str:
    """Future recruitment in a few words."""
    curve = f"{s.curve} with the given a and b" if s.a else label(s)
    text = curve if s.rule == "1A" else "rule 1B, independent of SSB"
    return text + (f", regime '{recruitment.regime}'" if recruitment.regime else "")


def describe(
    stock: AssessedStock, recruitment: Recruitment, s: RefpointsSettings
) -> dict[str, Any]:
    """What a result rests on."""
    notes = list(recruitment.series.notes)
    if stock.classes[-1] < len(stock.ages):
        notes.append(f"Older ages are blank, so the oldest age is now {stock.future.ages[-1]}.")
    same = np.array_equal(stock.Fcurrent, stock.future.F)
    return {
        "rule": s.rule,
        "recruitment": recruitment_text(recruitment, s),
        "residuals": s.residuals,
        "catch_equation": s.catch_equation,
        "plus_group": stock.plus_group,
        "last_year": int(stock.years[-1]),
        "multiplier_of": "Fcurrent" if same else "Ffuture",
        "notes": notes,
    }
