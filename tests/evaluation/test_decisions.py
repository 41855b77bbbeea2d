"""The terms of decisions, and rules that build on the Cape Town Procedure."""

import numpy as np
import pytest
from pytest import approx

from sbt_bayes import InputError, project
from sbt_bayes import procedures as mp
from sbt_bayes.evaluation.performance import tables


def rebuilt(data):
    s = mp.cape_town_settings(data)
    signals, tac = mp.cape_town_signals(data, s), data.current_tac
    factor = 1 + mp.cpue_term(signals, s) + mp.close_kin_term(signals, s)
    wanted = tac * (factor * mp.gene_tag_multiplier(signals, s) - 1)
    return tac + mp.allowed_change(wanted, tac, signals, s)


def test_a_rule_made_from_the_public_terms_is_the_cape_town_procedure_exactly(run):
    tac = run(["cape-town", rebuilt, mp.cape_town_rule], years=15)["tac"].values
    assert len(np.unique(tac)) > 5
    assert (tac[0] == tac[1]).all()
    assert (tac[0] == tac[2]).all()


def test_the_parts_of_a_change_add_up_to_the_step_in_the_tac(model):
    tree = project(model, procedure="cape-town", replicates=5, years=12, workers=1)
    terms = tree["decisions"]["value"].squeeze()
    parts = terms.sel(term=terms.term.str.startswith("change_from_")).sum("term")
    tac = tree["replicates"]["tac"].squeeze()
    step = tac.sel(year=terms.year.values + 2).values - tac.sel(year=terms.year.values + 1).values
    assert np.abs(step).max() > 100
    assert parts.values == approx(step, abs=0.01)
    assert tables.decisions(tree).query("term == 'change'")["mean"].values == approx(step.mean(0))


def test_a_users_terms_are_kept_and_counted_where_they_are_given(model):
    def rule(data):
        return mp.Advice(1000, terms={"odd": data.year} if data.year % 2 else {})

    rows = tables.decisions(project(model, procedure=rule, replicates=3, years=9, workers=1))
    odd = rows[rows.term == "odd"].set_index("year")
    assert odd.defined.to_dict() == {2021: 3, 2024: 0, 2027: 3}
    assert odd["median"][2027] == 2027
    with pytest.raises(InputError, match="its term 'why' is 'text'"):
        project(model, procedure=lambda data: mp.Advice(1, terms={"why": "text"}), replicates=1)


def test_each_year_of_a_block_can_have_its_own_tac(run):
    tac = run(lambda data: mp.Advice(100, later_tacs=[200]), years=8, tac=50)["tac"]
    assert tac.values[0, 0, 0].tolist() == [50, 50, 100, 200, 200, 100, 200, 200]
    gradual = {"slow": {"rule": "constant", "parameters": {"tac": 350}, "phase_in": True}}
    tac = run("slow", procedures=gradual, years=7, tac=50)["tac"]
    assert tac.values[0, 0, 0] == approx([50, 50, 150, 250, 350, 350, 350])
    with pytest.raises(InputError, match="TACs for 4 years, and a block has 3"):
        run(lambda data: mp.Advice(1, later_tacs=[1, 2, 3]))


@pytest.mark.parametrize(
    ("share", "catches"), [(0.2, [900, 990, 999, 999.9]), (0.05, [900, 945, 945, 945])]
)
def test_uncaught_quota_is_carried_over_up_to_its_share(run, share, catches):
    trial = {"under": {"implementation_bias": 0.9}}
    found = run(scenarios=trial, tac=1000, years=4, carry_over=share)["catch"]
    assert found.values[0, 0, 0] == approx(catches)


def test_the_kobe_matrix_counts_the_replicates_and_shortfalls_name_the_fishery(model):
    tree = project(model, constant_catches=[0, 90_000], replicates=8, years=10, workers=1)
    matrix = tables.kobe_matrix(tree).set_index(["tac", "year"])
    last = tree["replicates"].to_dataset().isel(year=-1, scenario=0)
    for row, tac in enumerate((0, 90_000)):
        large, light = last.spawning_over_msy[row] >= 1, last.f_over_fmsy[row] <= 1
        expected = [float(x.mean()) for x in (large, light, large & light)]
        assert matrix.loc[tac, 2030].tolist()[1:] == approx(expected)
    worst = tables.shortfalls(tree).sort_values("largest", na_position="first").iloc[-1]
    assert 0 < worst.largest <= tree["replicates"]["shortfall"].max() + 1e-6
    assert f"{worst.fishery} in {worst.probability:.1%}" in tree.attrs["warnings"]
