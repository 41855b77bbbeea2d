"""No plus group, spawning later in the year, hatchery fish and known recruits, by hand."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from reference import forms
from reference.forms import curve, forecast, project, save, simulate, ssb_of
from reference.stocks import values_of

import sbt_bayes
from sbt_bayes import InputError


@pytest.mark.parametrize("seed", range(4))
def test_the_plus_group_is_read_from_the_numbers(tmp_path, seed):
    plus = bool(seed % 2)
    tables = simulate(seed, seed % 3, plus)
    tables["naa"] = tables["naa"].round(seed // 2)
    found, result = forecast(save(tables, tmp_path))
    assert found == pytest.approx(project(tables, plus))
    assert ["no plus group" in text for text in result.summary["warnings"]] == [True] * (not plus)
    found, result = forecast(tmp_path, {"plus_group": not plus})
    assert found == pytest.approx(project(tables, not plus))
    assert "but refpoints.plus_group" in result.summary["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
def test_spawning_later_in_the_year(tmp_path, seed):
    tables, random = simulate(seed, seed % 3), Random(seed)
    pf, pm = random.random(), random.random()
    settings = {"F_before_spawning": pf, "M_before_spawning": pm} if seed % 2 else {}
    files = {} if settings else {"pf": tables["M"] * 0 + pf, "pm": tables["M"] * 0 + pm}
    save(tables | files, tmp_path)
    for catch in (None, 30_000):
        found, result = forecast(tmp_path, settings, constant_catch=catch)
        assert found == pytest.approx(project(tables, pf=pf, pm=pm, catch=catch))
    assert result["history"].ssb.to_numpy() == pytest.approx(ssb_of(tables, pf, pm).to_numpy())


@pytest.mark.parametrize(
    ("kind", "age"), [("equilibrium", 1), ("deterministic", 0), ("deterministic", 2)]
)
def test_msy_with_later_spawning(tmp_path, kind, age):
    tables = simulate(3, age)
    F, M, waa, maa = (tables[n].iloc[:, -3:].mean(axis=1) for n in ("faa", "M", "waa", "maa"))
    x, alive, spr, ypr = np.linspace(0, 2, 20_001), 1.0, 0.0, 0.0
    for a in np.minimum(np.arange(150), 4) + age:
        spr += alive * waa[a] * maa[a] * np.exp(-0.3 * x * F[a] - 0.6 * M[a])
        ypr += alive * 1.1 * waa[a] * np.exp(-M[a] / 2) * (1 - np.exp(-x * F[a]))
        alive *= np.exp(-x * F[a] - M[a])
    ssb = (forms.CURVE["a"] * spr - 1) / forms.CURVE["b"]
    best = (ssb / spr * ypr).argmax()
    s = forms.CURVE | {"F_before_spawning": 0.3, "M_before_spawning": 0.6, "kind": kind}
    found = values_of(sbt_bayes.refpoints(save(tables, tmp_path), config={"refpoints": s}))
    expected = x[best], ssb[best], spr[10_000]
    assert (found.Fmsy_multiplier, found.SBmsy, found.SPR_at_Fcurrent) == pytest.approx(
        expected, rel=2e-4
    )


def test_the_rule_reads_the_ssb_left_by_its_full_f(tmp_path):
    tables = simulate(4)
    _, ssb, _ = project(tables, pf=0.5)[1]
    spawning = {"F_before_spawning": 0.5, "M_before_spawning": 0}
    result = forecast(save(tables, tmp_path), spawning, SBban=0, SBlimit=2 * ssb)[1]
    assert result["forecast"].F_multiplier_mean[1] == pytest.approx(0.8 * 0.7 / 2)


@pytest.mark.parametrize("seed", range(6))
def test_hatchery_fish_are_left_out_of_the_curve_and_added_after_it(tmp_path, seed):
    tables, random, age = simulate(seed, seed % 2), Random(seed), seed % 2
    released = pd.Series({year: random.uniform(10, 90) for year in range(2005, 2013)})
    wild = tables["naa"].loc[age].sub(released, fill_value=0)
    shapes = released.to_frame(age).T, released.to_frame("released").rename_axis("year")
    save(tables | {"released": random.choice(shapes)}, tmp_path)
    if seed > 1:
        columns = {
            "ssb": ssb_of(tables).shift(age),
            "R": wild if seed > 3 else tables["naa"].loc[age],
        }
        pd.DataFrame(columns).to_csv(tmp_path / "sr.csv", index_label="year")
    config = {"recruitment": {"curve": "BH", "bootstrap": 0, "ar": "none", "method": "L2"}}
    fitted = sbt_bayes.recruitment(tmp_path, config=config)["series"].recruits
    assert fitted.to_numpy() == pytest.approx(wild.to_numpy()[age:])
    for setting, added in ((60, lambda year: 60), ({2014: 9}, lambda year: 9 * (year == 2014))):
        found, result = forecast(tmp_path, added_recruits=setting)
        expected = project(tables, recruit=lambda year, mean, added=added: mean + added(year))
        assert found == pytest.approx(expected)
        assert result.summary["warnings"] == []


def test_a_hindcast_at_the_past_f_returns_history_with_hatchery_fish_and_late_spawning(tmp_path):
    tables = simulate(5, 0)
    tables["faa"] = tables["faa"].apply(lambda column: tables["faa"][2012])
    for year in range(2002, 2013):
        before, Z = tables["naa"][year - 1], (tables["faa"] + tables["M"])[year - 1]
        tables["naa"][year] = forms.step(before.to_numpy(), Z.to_numpy(), True, 300 + year % 7)
    save(tables | {"released": tables["naa"].iloc[:1] / 4}, tmp_path)
    spawning = {"F_before_spawning": 0.4, "M_before_spawning": 0.2}
    result = forecast(tmp_path, spawning, beta=1, Fmsy_multiplier=1, hindcast_from=[2003])[1]
    replayed = result["hindcast"].query("residuals == 'observed'").ssb_mean.to_numpy()
    assert replayed == pytest.approx(ssb_of(tables, 0.4, 0.2).to_numpy()[2:])


@pytest.mark.parametrize("seed", range(4))
def test_known_recruits_are_set_and_their_residual_carries_on(tmp_path, seed):
    tables, random, age = simulate(seed, seed % 2), Random(seed), seed % 2
    rho, known = random.uniform(-0.5, 0.9), {2013 + seed // 2: random.uniform(200, 600)}
    residual = np.log(tables["naa"].loc[age, 2012] / curve(ssb_of(tables)[2012 - age]))

    def recruit(year, mean):
        nonlocal residual
        residual = np.log((known[year] - 20) / mean) if year in known else rho * residual
        return mean * np.exp(residual) + 20

    save(tables, tmp_path)
    found = forecast(tmp_path, {"rho": rho}, fixed_recruits=known, added_recruits=20)[0]
    assert found == pytest.approx(project(tables, recruit=recruit))


def test_known_recruits_leave_only_one_innovation_in_the_next_year(tmp_path):
    tables, sd, rho = simulate(0), 0.4, 0.7
    result = forecast(
        save(tables, tmp_path), {"sd": sd, "rho": rho}, fixed_recruits={2013: 500}, runs=20_000
    )[1]
    first, second = result["forecast"].iloc[0], result["forecast"].iloc[1]
    assert first.recruits_p10 == first.recruits_p90 == 500
    residual = np.log(500 / curve(ssb_of(tables)[2012]))
    median = curve(first.ssb_mean) * np.exp(rho * residual - sd**2 / (2 * (1 - rho**2)))
    expected = median, median * np.exp(1.2816 * sd)
    assert (second.recruits_p50, second.recruits_p90) == pytest.approx(expected, rel=0.02)


def test_managers_with_the_true_curve_know_of_added_and_known_recruits(tmp_path):
    true = {name: forms.CURVE[name] for name in ("curve", "a", "b", "sd")}
    spawning = {"F_before_spawning": 0.4, "M_before_spawning": 0.2, "rho": 0.5}
    known = {"added_recruits": 40, "fixed_recruits": {2013: 600}, "mse": true | {"rho": 0.5}}
    errors = forecast(save(simulate(0), tmp_path), spawning, **known)[1]["mse"]
    assert errors.RE_rec_mean.to_numpy() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed_recruits": {2012: 400}}, "from 2013"),
        ({"added_recruits": {2030: 4}}, "to 2016"),
        ({"fixed_recruits": {2013: 40}, "added_recruits": 60}, "hatchery fish included"),
    ],
)
def test_recruits_that_cannot_be_used_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        forecast(save(simulate(0), tmp_path), **settings)
