"""The closed loop's promises: the dynamics, the tiers, and what may not change a result."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from statsmodels.tsa.stattools import acf

from sbt_bayes import InputError, fixed_case, project
from sbt_bayes.evaluation.closed_loop import experiment
from sbt_bayes.evaluation.closed_loop.design import make_design
from sbt_bayes.evaluation.operating_model.population import advance, new_state, stock_measures
from sbt_bayes.evaluation.operating_model.scenarios import stock_under
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.settings import ProjectSettings

MODE = {"tier": 1, "cases": ["mode"]}


def test_a_projection_equals_a_plain_statement_of_annex_d(model, run):
    h = model.history(cases=["mode"]).isel(draw=0, year=-1)
    n, phi, s, w = (h[x].values.copy() for x in ("next_numbers", "phi", "selectivity", "weight"))
    B0, R0, steepness = (float(h[x]) for x in ("B0", "R0", "steepness"))
    alpha, beta = 4 * steepness * R0, B0 * (1 - steepness)
    catch, expected = 20_000 * h.reported_catch.values / 18_000, []
    for _ in range(12):
        n[0] = alpha * (n @ phi) / (beta + (5 * steepness - 1) * (n @ phi))
        row = [n @ phi / B0, n[0]]
        for fisheries in ([2, 3, 4, 5], [0, 1]):
            seen = n[4:] @ s[6, 4:] / s[6].sum()
            harvest = sum(s[f] * catch[f] / (w[f] * s[f] @ n) for f in fisheries)
            n = n * (1 - harvest) * np.exp(-h.M.values / 2)
        expected.append([*row, np.exp(float(h.log_q)) * seen])
        n = np.array([0, *n[:-2], n[-2:].sum()])
    series = run(tac=20_000, **MODE).squeeze()
    found = series[["depletion", "recruitment", "cpue"]].to_dataarray().values.T
    assert found == approx(np.array(expected), rel=1e-10)
    assert series.catch_Australia.values == approx(6000)


def test_an_unfished_stock_stays_at_b0(model):
    def history(*draws, **cases):
        stock = model.history(*draws, **cases)
        return stock.assign(next_numbers=stock.initial_numbers)

    tree = project(replace(model, history=history), procedure="zero", tier=1)
    for name in ("depletion", "non_spawning_ratio", "spawning_potential_ratio"):
        assert tree["replicates"][name].values == approx(1, rel=1e-12)


def test_para_43_by_hand():
    numbers, fecundity = np.array([[[[10.0, 4, 2]]], [[[0, 1, 3]]]])
    mortality, immature = -np.log([[0.5, 0.8, 0.1]]), np.array([[1.0, 1, 0]])
    found = stock_measures(numbers, fecundity, mortality, immature, False)
    assert found.ravel() == approx([10, 14, 10 * 0.5 * 3.4 + 4 * 3.4 + 2 * 3])


def test_each_draw_keeps_its_own_age_at_maturity(model):
    """As in a grid over that age: here 8 in the first draw, and one more in each of the next."""

    def history(draws):
        stock = model.history(draws).assign_attrs(spawning="biomass")
        mature = xr.DataArray(8 + np.array(draws), dims="draw") <= stock.age
        fecundity = (stock.stock_weight * mature).transpose("draw", "year", "age")
        fecundity = fecundity.copy(data=np.ascontiguousarray(fecundity))
        return stock.assign(fecundity=fecundity, next_fecundity=fecundity.isel(year=-1, drop=True))

    tree = project(replace(model, history=history), replicates=5, years=1)
    first = tree["replicates"].to_dataset().squeeze()
    for row, draw in enumerate(first.draw.values.tolist()):
        h = model.history([draw]).isel(draw=0, year=-1)
        numbers = np.append(first.recruitment[row], h.next_numbers[1:])
        weight = h.stock_weight.values[: 8 + draw]
        young, unfished = (n[: 8 + draw] @ weight for n in (numbers, h.initial_numbers.values))
        assert first.non_spawning_biomass[row].item() == approx(young)
        assert first.non_spawning_ratio[row].item() == approx(young / unfished)


def test_tier_1_has_five_cases_and_no_seed(run):
    one, other = (run(["cpue-slope", "cape-town"], tier=1, seed=seed) for seed in (1, 2))
    xr.testing.assert_identical(one, other)
    assert len(np.unique(one.depletion.isel(year=0))) == 5


@pytest.mark.parametrize(("tier", "varying"), [(2, 1), (3, 2), (4, 3)])
def test_each_tier_adds_one_kind_of_noise(run, tier, varying):
    first = run(tier=tier, start_error=False).isel(year=0)
    varies = [len(np.unique(first[name])) > 1 for name in ("cpue", "recruitment", "depletion")]
    assert varies == [True] * varying + [False] * (3 - varying)


def test_tier_5_mixes_scenarios_by_weight(run):
    scenarios = {"usual": {"weight": 3}, "over": {"implementation_bias": 2}}
    series = run(tier=5, replicates=400, years=1, scenarios=scenarios).squeeze()
    over = series.drawn_scenario.values == "over"
    assert over.mean() == approx(0.25, abs=0.06)
    assert series.catch.values == approx(np.where(over, 36_000, 18_000))


def test_futures_share_their_history(run):
    first = run(replicates=2, futures=3).isel(year=0).squeeze()
    assert [len(set(row)) for row in first.depletion.values.reshape(2, 3)] == [1, 1]
    assert (len(set(first.depletion.values)), len(set(first.recruitment.values))) == (2, 6)


def test_recruitment_and_cpue_have_the_noise_asked_for(model, run):
    # No recruit spawns much within three years, so the curve is that of tier 1.
    noisy = run(tier=3, replicates=1000, years=3, sigma_R=0.5, rho=0.6, start_error=False)
    calm = run(years=3, **MODE)
    deviation = np.log(noisy.recruitment.squeeze().values / calm.recruitment.values.ravel()) + 0.125
    last = model.common.deviation.values[0, -1]
    assert deviation.mean(axis=0) == approx(last * 0.6 ** np.arange(1, 4), abs=0.05)
    assert (deviation[:, 1:] - 0.6 * deviation[:, :-1]).std() == approx(0.5 * 0.8, rel=0.05)
    assert np.log(noisy.cpue.values / calm.cpue.values).std() == approx(0.2, rel=0.05)


def test_recruitment_variation_from_the_year_classes(model):
    s = ProjectSettings(sigma_R="estimate", rho="estimate", year_classes=(1961, 2016), replicates=1)
    (start,) = make_design(s, {"base": model}, []).trials[0].initial.values()
    deviations = model.common.deviation.sel(year=slice(1961, 2016)).values[0]
    assert (*start.sigma_R, *start.rho) == approx((deviations.std(ddof=1), acf(deviations)[1]))


def test_procedures_face_the_same_futures(run):
    series = run(["constant", "cpue-slope", "cape-town"], years=3)
    early = series[["recruitment", "cpue"]].isel(year=[0, 1]).to_dataarray().values
    assert (early == early[:, :1]).all()


def test_a_replicate_is_the_same_in_any_run(run, monkeypatch):
    procedures = ["cpue-slope", "cape-town"]
    few, whole = run(procedures, years=6), run(procedures, replicates=7, years=9)
    monkeypatch.setattr(experiment, "_CHUNK", 3)
    many = run(procedures, workers=2, replicates=7, years=9)
    xr.testing.assert_identical(few, many.isel(replicate=slice(4), year=slice(6)))
    xr.testing.assert_identical(many, whole)


def test_changing_the_future_leaves_earlier_decisions(run):
    shock = {"from_year": 2027, "regime_shift": 0.3, "catchability": 0.2, "growth": 0.9}
    tac = run(["cpue-slope", "cape-town"], years=15, scenarios={"base": {}, "shock": shock}).tac
    same = tac.isel(scenario=0) == tac.isel(scenario=1)
    # The decision of 2027 knows nothing of that year. The next is for 2032.
    assert same.sel(year=slice(2031)).all() and not same.sel(year=2032).all("replicate").any()


def test_the_calendar_of_decisions(run):
    def stamp(data):
        return data.year

    tac = run(stamp, years=8, **MODE).tac.values.ravel().tolist()
    assert tac == [18_000] * 2 + [2021] * 3 + [2024] * 3
    settings = {"first_decision": 2023, "interval": 2, "lag": 1, "agreed_tac": {2022: 5}}
    tac = run(stamp, years=8, **settings, **MODE).tac.values.ravel().tolist()
    assert tac == [18_000, 5, 5, 2023, 2023, 2025, 2025, 2027]


@pytest.mark.parametrize(("split", "tonnes"), [("procedure", 100), ("fixed", 300)])
def test_who_splits_the_tac(run, split, tonnes):
    series = run(lambda data: {"LL1": 900, "Australia": 100}, split=split, **MODE)
    assert series.catch_Australia.sel(year=2023).item() == approx(tonnes)


def test_a_catch_that_cannot_be_supplied(model):
    tree = project(model, procedure=["constant", "cape-town"], tac=3e5, replicates=5, workers=1)
    series = tree["replicates"].to_dataset()
    values = series.drop_vars(
        ["surplus_production", "cpue", "draw", "drawn_scenario"]
    ).to_dataarray()
    assert series.sizes["replicate"] == 5 and np.isfinite(values).all() and (values >= 0).all()
    assert (series.catch + series.shortfall).values == approx(series.tac.values)
    assert tables.comparison(tree).catch_capped.tolist() == [1, 1]
    assert "could not supply" in tree.attrs["warnings"]


@pytest.fixture(scope="module")
def trial(model):
    return make_design(ProjectSettings(years=3, **MODE), {"base": model}, []).trials[0]


@given(st.permutations(range(6)), st.lists(st.floats(0, 5e5), min_size=6, max_size=6))
def test_large_quotas_do_not_depend_on_the_order_of_fisheries(trial, calm, order, quotas):
    ((world, _, start),) = trial.batches(range(1))
    future, stock = world.future, stock_under(world, start)

    def fish(order):
        state = new_state(start.past, start.next_numbers, start.last_deviation, 3, 6)
        state.quota[:] = np.take(quotas, order)
        advance(
            stock._replace(selectivity=stock.selectivity.take([*order, 6], axis=2)),
            future._replace(weight=future.weight.take(order, axis=1), season=future.season[order]),
            *(calm(3), state, 0, 3),
        )
        return state

    usual, shuffled = fish(list(range(6))), fish(order)
    assert shuffled.catch == approx(usual.catch[..., order], rel=1e-9)
    assert shuffled.numbers == approx(usual.numbers, rel=1e-9)


def test_a_failure_names_the_replicate_and_year(run):
    with pytest.raises(InputError, match=r"replicate 1, decision in 2027 for 2029.*negative"):
        run(lambda data: 2026 - data.year)


def test_the_fixed_case_and_one_rule_in_two_forms():
    table = fixed_case()
    assert table.agrees.all()
    tacs = table[table.quantity == "tac"].groupby("procedure").here.apply(list)
    assert tacs["program-example"] == approx(tacs["python-example"], rel=1e-12)
    assert len(set(tacs["python-example"])) > 5
