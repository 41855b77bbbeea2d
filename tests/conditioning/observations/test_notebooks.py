"""DataFrames in; and summaries, figures and arrays for R out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import sbt_bayes
from sbt_bayes import InputError, plots
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.api.frames import takes_frames
from sbt_bayes.api.summarise import Summary
from sbt_bayes.conditioning.results.stored import data_hash
from sbt_bayes.core.resources import data_path
from sbt_bayes.report.assessment.comparison import common_year_table
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import image, panels

read = takes_frames(read_inputs)


@pytest.fixture(scope="module")
def frames(example_data):
    tables = example_data.glob("*.csv")
    return {path.stem: pd.read_csv(path) for path in tables}


@pytest.mark.parametrize("options", [{}, {"decimal": ",", "delimiter": ";", "encoding": "cp932"}])
def test_frames_are_read_as_their_files_are(frames, example_data, options):
    given = frames | {"catch": frames["catch"].set_index("Year"), "cpue": frames["cpue"].copy()}
    given["cpue"].attrs["simulated"] = True
    inputs = read(given, {"read": options})[1]
    assert data_hash(inputs) == data_hash(read(example_data, None)[1])
    assert inputs.attrs["simulated"]


def test_a_bad_frame_is_named(frames):
    catch = frames["catch"].copy()
    catch.iloc[3, 1] = -5
    with pytest.raises(InputError, match=r"^DataFrame data.catch\.csv, row 5: "):
        sbt_bayes.condition(frames | {"catch": catch})
    with pytest.raises(InputError, match="Give a mapping"):
        sbt_bayes.condition(catch)
    with pytest.raises(InputError, match="cannot name a table"):
        sbt_bayes.condition({"../catch": catch})


@pytest.mark.slow
def test_a_stock_of_frames_has_its_folders_reference_points():
    folder, config = data_path("example", "stock"), {"refpoints": {"runs": 20, "years": 30}}
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    ours, theirs = (sbt_bayes.refpoints(x, config=config)["refpoints"] for x in (tables, folder))
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_summary_keeps_a_users_text_as_text():
    summary = Summary("Fit", ["<b>LL1</b>"], ["a & b"])
    assert str(summary) == "Fit\n<b>LL1</b>\nWarning: a & b"
    assert "&lt;b&gt;LL1" in summary._repr_html_() and "a &amp; b" in summary.html()


def test_compare_leads_with_the_year_that_all_fits_have():
    status = pd.DataFrame(
        {"fit": ["a", "a", "b"], "year": [2021, 2022, 2021], "median": [0.2, 0.3, 0.25]}
    )
    status = status.assign(quantity="depletion", lower=0.1, upper=0.4, converged=True)
    assert list(common_year_table(status, "fit")["Depletion, 2021"].str[:4]) == ["0.20", "0.25"]
    assert common_year_table(status.query("year == 2021"), "fit") is None


def test_another_stocks_section_says_ssb():
    figure, (panel,) = panels()
    panel.set_xlabel("Spawning output / MSY level")
    numbers = pd.DataFrame({"quantity": ["spawning_output"], "TRO_TROmsy": [1.0]})
    items = [
        Chart("a", "A", "Of spawning output.", figure, numbers),
        Listing("b", "B", "", numbers),
    ]
    chart, listing = Section("S", items=items).in_terms_of("SSB").items
    assert panel.get_xlabel() == "SSB / MSY level" and chart.caption == "Of SSB."
    assert "TRO" not in chart.numbers.to_csv() + listing.text.to_csv()


@pytest.mark.parametrize(("format", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_a_figure_is_written_in_its_format(format, start):
    assert image(panels()[0], format, 300).startswith(start)


@pytest.mark.slow
def test_every_plot_is_among_the_figures_and_is_marked_as_simulated(example_fit):
    fit = sbt_bayes.load_fit(example_fit)
    drawn = sbt_bayes.figures(fit)
    named = set(plots.__all__) - {"traces", "index_fits", "compositions_by_year"}
    assert named < drawn.keys() and any(name.endswith("_LL1") for name in drawn)
    alone = [getattr(plots, name)(fit) for name in [*named, "index_fits"]]
    alone.append(plots.compositions_by_year(fit, "LL2"))
    for figure in [*drawn.values(), *alone]:
        assert "Simulated data" in [text.get_text() for text in figure.findobj(Text)]
    shares = [text.get_text() for text in drawn["kobe"].axes[0].get_legend().get_texts()]
    last = fit["status"].to_dataset().isel(year=-1)
    assert shares[0] == f"{float(((last.TRO_TROmsy >= 1) & (last.F_Fmsy <= 1)).mean()):.0%}"
    with pytest.raises(InputError, match="no chains of NUTS"):
        plots.traces(fit)


@pytest.mark.slow
def test_exported_arrays_are_labelled_and_match_the_draws(example_fit, tmp_path):
    for format in ("netcdf", "csv"):
        sbt_bayes.export(example_fit, format=format, out=tmp_path / format)
    draws = sbt_bayes.stock_at_age(example_fit)
    expected = draws.fleet_selectivity.sel(fleet="CPUE", year=2000).median("draw")
    with xr.open_dataset(tmp_path / "netcdf" / "at_age.nc", engine="scipy") as stored:
        stored = stored.assign_coords(fleet=stored.fleet_name, statistic=stored.statistic_name)
        cell = stored.selectivity.sel(fleet="CPUE", year=2000, statistic="median")
        np.testing.assert_allclose(cell, expected)
    table = pd.read_csv(tmp_path / "csv" / "selectivity.csv")
    np.testing.assert_allclose(table.query("fleet == 'CPUE' and year == 2000")["median"], expected)
