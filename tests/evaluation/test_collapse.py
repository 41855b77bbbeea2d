"""The last year's catch, a collapse, a closure, and slow growth."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from sbt_bayes import project
from sbt_bayes.evaluation.closed_loop.schedule import Schedule
from sbt_bayes.evaluation.operating_model.population import quantities
from sbt_bayes.evaluation.performance import statistics, tables
from sbt_bayes.evaluation.settings import Goals
from sbt_bayes.procedures.monitoring import NO_CPUE
from sbt_bayes.stock.ccsbt import FISHERIES

MODE = {"tier": 1, "cases": ["mode"]}


def measured(**series):
    """The statistics of one replicate of 2021-2024. Each series has an extra last year."""
    series = {
        name: np.array([series.get(name, [1.0] * 5)], float) for name in quantities(FISHERIES)
    }
    schedule, goals = Schedule(2021, 4, 1000, (), {}, range(0), 2, True), Goals(year=2024)
    found = statistics.replicate_statistics(series, np.ones((1, 3, 2)), schedule, goals)
    return {k: x.item() for k, x in (found | statistics.outcomes(series, schedule, goals)).items()}


def test_depletion_counts_from_after_the_first_catch_to_after_the_last():
    rising = measured(depletion=[0.1, 0.25, 0.28, 0.4, 0.5])
    assert (rising["min_depletion"], rising["final_depletion"]) == (0.25, 0.5)
    falling = measured(depletion=[0.35, 0.29, 0.25, 0.21, 0.15])
    assert (falling["min_depletion"], falling["final_depletion"]) == (0.15, 0.15)
    assert falling["below_limit"] and not rising["below_limit"]
    assert rising["target_by_year"] and not falling["target_by_year"]


def test_a_catch_that_dwindles_is_a_drop_to_zero():
    found = measured(catch=[1000, 250, 5, 1e-20, np.nan], shortfall=[0, 750, 995, 1000, np.nan])
    assert (found["drops_to_zero"], found["aav"]) == (1, (0 + 3 + 0) / 3)


def test_a_collapsed_stock_has_a_modest_variation_of_catch(model):
    tree = project(model, tac=1e5, years=80, replicates=5)
    mean = tables.statistics(tree).set_index("statistic")["mean"]
    assert mean.drops_to_zero >= 1 and mean.aav < 1
    assert not tree["replicates"]["catch"].isel(year=-1).any()


@pytest.mark.parametrize(
    ("closed", "lost"),
    [("LL1", {"cpue"}), ("Indonesia", {"adults"}), ("Australia", {"gene_tags", "juveniles"})],
)
def test_a_closed_fishery_gives_no_samples(seen, closed, lost):
    shares = {name: 1 for name in ("LL1", "Indonesia", "Australia") if name != closed}
    data = seen(shares=shares, **MODE)[0][-1]
    last = {
        "cpue": data.cpue.index.max(),
        "adults": data.parent_offspring.capture_year.max(),
        "gene_tags": data.gene_tags.index.max(),
        "juveniles": data.half_siblings.cohort2.max(),
    }
    # In 2030, against the last that the catches of 2020 gave.
    usual = {"cpue": 2029, "adults": 2028, "gene_tags": 2028, "juveniles": 2025}
    before = {"cpue": 2020, "adults": 2020, "gene_tags": 2019, "juveniles": 2017}
    assert last == usual | {name: before[name] for name in lost}


def test_the_built_in_rules_go_on_without_cpue(model):
    config = {"project": {"shares": {"Australia": 1, "Indonesia": 1}, "tac": 5000, **MODE}}
    tree = project(model, procedure=["cpue-slope", "cape-town"], years=18, config=config)
    events = tables.events(tree).set_index("event").loc[NO_CPUE]
    # Of the decisions of 2021, 2024 ... 2036: the windows are of ten years and of four.
    assert events.occurrences.tolist() == [3, 4]
    assert (tree["replicates"]["tac"].sel(year=slice(2031, None)).diff("year") <= 0).all()


def test_close_kin_years_that_nothing_fills_are_warned_of(model):
    inputs = model.inputs.copy()
    pops, hsps = (inputs[name].to_dataset() for name in ("parent_offspring", "half_siblings"))
    inputs["parent_offspring"] = pops.isel(row=(pops.capture_year < 2016) & (pops.cohort < 2015))
    inputs["half_siblings"] = hsps.isel(row=hsps.younger < 2015)
    settings = {"procedure": "cape-town", "replicates": 1, "years": 3}
    warnings = project(replace(model, inputs=inputs), **settings).attrs["warnings"]
    assert "adults of 2016-2018:" in warnings and "cohorts 2015:" in warnings
    assert "no close-kin" not in project(model, **settings).attrs["warnings"]


def test_slow_growth_cuts_output_as_the_formula_does(model, run):
    h = model.history(cases=["mode"]).isel(draw=0, year=-1)
    z = np.linspace(-5, 5, 201)
    length = h.mean_length.values[1, :, None] + h.sd_length.values[1, :, None] * z

    def output(cm):
        return h.next_numbers.values @ (cm**5.25 / (1 + 19 ** ((150 - cm) / 30))) @ norm.pdf(z)

    base, slow = run(scenario=["base", "slow-growth"], years=1, **MODE).depletion.values.ravel()
    assert slow / base == approx(output(0.95 * length) / output(length), rel=1e-5)
    assert slow / base < 0.95**5.25
