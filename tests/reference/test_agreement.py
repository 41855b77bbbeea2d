"""Inputs that disagree are named with their cause, and sound ones raise no alarm."""

from random import Random

import numpy as np
import pytest
from reference.forms import save, simulate
from reference.stocks import EXAMPLE

from sbt_bayes.api.fra.stocks import check_stock


def findings(path, config=None):
    account = check_stock(path, config)
    return [*account.warnings, *account.faults]


def test_the_example_raises_no_alarm():
    assert findings(EXAMPLE) == findings(EXAMPLE / "sr.csv") == []


def test_frasyrs_example_raises_no_alarm(reference_data):
    assert findings(reference_data / "fra-example") == []


@pytest.mark.parametrize("seed", range(4))
def test_tables_rounded_for_print_raise_no_alarm(tmp_path, seed):
    digits = {"faa": 2, "M": 2, "maa": 1}
    tables = {name: table.round(digits.get(name, 0)) for name, table in simulate(seed).items()}
    assert findings(save(tables, tmp_path)) == []


@pytest.mark.parametrize("seed", range(10))
def test_a_power_of_ten_in_a_table_or_some_of_its_years_is_found(tmp_path, seed):
    tables, random = simulate(seed), Random(seed)
    name = ("naa", "caa", "waa", "waa_catch", "M")[seed % 5]
    first = 2001 if seed < 5 else random.randint(2003, 2012)
    tables[name].loc[:, first:] *= 10.0 ** random.choice([-3, -2, -1, 1, 2])
    assert f"{name}.csv" in " ".join(findings(save(tables, tmp_path)))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("faa", lambda t: t["faa"] + t["M"], "total mortality"),
        ("faa", lambda t: 1 - np.exp(-t["faa"]), "harvest rates"),
        ("faa", lambda t: t["faa"] * 100, "faa.csv seems to be in per cent"),
        ("faa", lambda t: t["faa"].shift(-1, axis=1).fillna(0.5), "were one later"),
        ("naa", lambda t: t["naa"] * np.exp(-(t["faa"] + t["M"]) / 2), "mid-year"),
        ("naa", lambda t: t["naa"] * np.where(t["naa"].columns > 2011, 2, 1), "last_year"),
        ("naa", lambda t: t["naa"] * 0 + 100, "recruits is 100 in every year"),
        ("caa", lambda t: t["caa"] * 1000, "off by 1,000"),
        ("caa", lambda t: t["caa"] * (t["caa"].columns != 2005), "2005 is 0 where F is not"),
        ("waa", lambda t: t["waa"].mul([1, 1, 1, 1e-3, 1e-3], axis=0), "all ages in one unit"),
        ("released", lambda t: t["naa"][:1] * 1000, "no wild recruits"),
        ("released", lambda t: t["naa"] / 10, "another age"),
        ("pm", lambda t: t["M"], "Set refpoints.F_before_spawning"),
    ],
)
def test_the_cause_is_named(tmp_path, name, change, cause):
    tables = simulate(0)
    assert cause in " ".join(findings(save(tables | {name: change(tables)}, tmp_path)))


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"refpoints": {"catch_equation": "baranov"}}, 'catch_equation = "pope"'),
        ({"refpoints": {"biology": {"waa": [0.1, 0.2, 0.3, 0.5, 0.7]}}}, "biology.waa"),
        ({"forecast": {"fixed_recruits": {2013: 4e8}}}, "fixed_recruits"),
        ({"forecast": {"constant_catch": 30}}, "constant_catch"),
    ],
)
def test_settings_that_disagree_with_the_tables(tmp_path, config, cause):
    [finding] = findings(save(simulate(0), tmp_path), config)
    assert cause in finding
