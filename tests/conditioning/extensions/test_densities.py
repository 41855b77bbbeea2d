"""What extensions do to the density, and what they are refused for."""

import shutil
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbt_bayes
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.extension import (
    Column,
    DataKind,
    DataSet,
    IndexKind,
    LogNormal,
    Panel,
    Prior,
    TableSpec,
)
from sbt_bayes.inference.graph import pm


def near_start(problem):
    start = starting_vector(problem)
    return start + np.random.default_rng(1).normal(0, 0.05, len(start))


@pytest.mark.slow
def test_gene_tagging_written_again_is_the_built_in_one(extended, example_data):
    def gene_tagging(stock):
        table = pd.read_csv(example_data / "GTs.csv")
        fish = stock.numbers.at(year=table.RelYear, age=table.RelAge)
        pm.Binomial("matches", n=table.Nsam, p=table.Nrel / fish, observed=table.Nmatch)

    built_in, users = extended(), extended(gene_tagging, data={"gene_tags": False})
    x = near_start(built_in)
    ours, theirs = (log_density(problem, compiled=False)(x) for problem in (built_in, users))
    assert theirs[0] == pytest.approx(ours[0], abs=1e-8)
    np.testing.assert_allclose(theirs[1], ours[1], rtol=0, atol=1e-8)


class Rows(NamedTuple):
    observed: np.ndarray
    years: np.ndarray


class Larvae(DataKind):
    """A kind of data as the second release had users write it."""

    name, panel = "larvae", Panel("Larval survey")

    def tables(self, settings):
        columns = Column("year", "Year", "year"), Column("value", "Index", "number", 0)
        return [TableSpec("larvae", ("larvae",), columns, keys=("year",))]

    def prepare(self, problem, inputs):
        table = inputs["larvae"].to_dataset()
        rows = Rows(table.value.values, table.year.values - problem.years[0])
        problem.add_parameter("log_q_larvae", Prior(prior="normal", mean=-10, sd=5))
        data = DataSet("larvae", self, rows, ("larvae_year",), table.year.values)
        problem.add_data(data, larvae_year=table.year.values)

    def distribution(self, data, stock):
        rows = stock.rows(data)
        log_tro = np.log(stock.tro.values[rows.years])
        return LogNormal(rows.observed, stock.parameter("log_q_larvae") + log_tro, 0.3)

    def simulate(self, truth):
        index = (
            1e-5 * truth.stock.tro.values * truth.random.lognormal(0, 0.3, len(truth.stock.years))
        )
        return {"larvae": pd.DataFrame({"Year": truth.stock.years, "Index": index})}


@pytest.mark.slow
def test_a_users_kind_is_simulated_read_and_fitted(extended, example_data, tmp_path):
    folder = shutil.copytree(example_data, tmp_path / "data")
    table = sbt_bayes.simulate(extend=[Larvae])["larvae"]
    table.to_csv(folder / "larvae.csv", index=False)
    plain, users = extended(), extended(Larvae, folder=folder)
    values = plain.layout.from_vector(x := near_start(plain))
    tro = Stock(plain, values).tro.values
    added = stats.lognorm.logpdf(table.Index, 0.3, scale=np.exp(-11) * tro).sum()
    with_it = log_density(users, False)(users.layout.to_vector(values | {"log_q_larvae": -11.0}))[0]
    gain = with_it - log_density(plain, False)(x)[0]
    assert gain == pytest.approx(added + stats.norm.logpdf(-11, -10, 5), abs=1e-7)

    table.assign(Index=-table.Index).to_csv(folder / "larvae.csv", index=False)
    with pytest.raises(sbt_bayes.InputError, match=r"larvae\.csv.*row 2"):
        extended(Larvae, folder=folder)


class Eggs(IndexKind):
    name = "eggs"

    def predict(self, stock):
        return stock.biomass.sel(age=slice(10, 30)).sum("age")


@pytest.mark.slow
def test_a_users_index_is_simulated_fitted_and_given_to_a_procedure(
    example_data, example_settings, tmp_path
):
    folder = shutil.copytree(example_data, tmp_path / "data")
    table = sbt_bayes.simulate(config=example_settings, extend=[Eggs])["eggs"]
    table.to_csv(folder / "eggs.csv", index=False)
    fit = sbt_bayes.condition(folder, config=example_settings, extend=[Eggs], mode_only=True)
    seen = []

    def watch(data):
        seen.append(data.index("eggs"))
        return data.current_tac

    sbt_bayes.project(fit, procedure=watch, config={"project": {"tier": 1, "cases": ["mode"]}})
    assert seen[-1].loc[:2025].tolist() == pytest.approx(table.Index.tolist())
    truth = pd.read_csv(folder / "truth.csv").set_index("Year").depletion
    # With no error, the next value follows the adults, as the last few did on the whole.
    expected = (table.set_index("Year").Index / truth).mean() * truth[2025]
    assert seen[-1][2026] == pytest.approx(expected, rel=0.2)


def test_a_row_before_the_first_year_is_refused(extended, example_data, tmp_path):
    folder = shutil.copytree(example_data, tmp_path / "data")
    (folder / "larvae.csv").write_text("Year,Index\n1957,3\n2000,4\n")
    with pytest.raises(sbt_bayes.InputError, match="a row for 1957, before the model's first year"):
        extended(Larvae, folder=folder)


def raises(stock):
    return 1 / 0


def wrong_shape(stock):
    pm.Normal("index", stock.recruits.sel(year=[2000, 2001]), 1, observed=[1.0, 2.0, 3.0])


def reuses_a_name(stock):
    pm.Normal("steepness", 0.7, 0.1)


def discrete(stock):
    pm.Poisson("count", 3)


def not_finite(stock):
    pm.LogNormal("index", np.log(stock.recruits.sel(year=[2000])), 1, observed=[-1.0])


def unknown_year(stock):
    pm.Deterministic("later", stock.tro.sel(year=2050))


def does_nothing(stock):
    pass


@pytest.mark.parametrize(
    ("extension", "words"),
    [
        (raises, "ZeroDivisionError"),
        (wrong_shape, "shape"),
        (reuses_a_name, "set_prior"),
        (discrete, "discrete free parameter"),
        (not_finite, "'index' is not finite at the start"),
        (unknown_year, "no year 2050"),
        (does_nothing, "adds nothing"),
    ],
)
def test_refusals(extension, words, example_data, example_settings, tmp_path):
    with pytest.raises(
        sbt_bayes.InputError, match=f"(?s)Extension '{extension.__name__}'.*{words}"
    ):
        sbt_bayes.condition(example_data, config=example_settings, extend=[extension], out=tmp_path)
    assert not list(tmp_path.iterdir())
