import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.api.assessment import condition, diagnose
from sbt_bayes.conditioning.diagnostics.refits import mohns_rho
from sbt_bayes.conditioning.diagnostics.sample_sizes import effective_sample_sizes
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings
from sbt_bayes.conditioning.results.history import stock_history

QUICK = {"peels": 0, "jitters": 0, "profile_points": 0, "draws": 200, "production_model": False}


@pytest.fixture(scope="module")
def checked(example_fit, tmp_path_factory):
    out = tmp_path_factory.mktemp("diagnose")
    config = {"diagnose": QUICK | {"peels": 2, "jitters": 2, "profile_points": 5}}
    return sbt_bayes.diagnose(example_fit, out=out, config=config, workers=1), out


def test_the_true_model_passes(checked):
    tables, _ = checked
    passed = tables["verdicts"].set_index("check").passed
    assert passed[
        ["Fit to cpue", "Runs test on CPUE", "Retrospective", "Profiles", "Jitters"]
    ].all()
    assert not passed["Method"]
    fits = tables["fits"]
    assert fits.observed.between(fits.lower, fits.upper).mean() > 0.9
    sizes = tables["sample_sizes"].query("samples > 30")
    assert (sizes.francis / sizes.given).between(0.6, 2).all()


def test_a_peel_is_the_fit_with_that_last_year(checked, example_data, example_settings):
    fit = sbt_bayes.condition(example_data, config=example_settings, last_year=2023, mode_only=True)
    peel = checked[0]["retrospective"].query("peel == 2")
    np.testing.assert_allclose(peel.spawning_output, stock_history(fit, cases=["mode"]).spawning[0])
    assert "2 rows set aside: from 2024-2025" in fit.attrs["notices"]


def test_profiles_are_lowest_at_the_mode(checked, example_fit):
    mode = sbt_bayes.load_fit(example_fit)["cases"].sel(case="mode")
    totals = checked[0]["profiles"].query("component == 'total'").groupby("parameter")
    assert set(totals.groups) == {"B0", "steepness", "m0", "m10"}
    for name, rows in totals:
        below, above = rows[rows.value < float(mode[name])], rows[rows.value > float(mode[name])]
        assert below.change.is_monotonic_decreasing and above.change.is_monotonic_increasing
        # The ends are at the 99% interval, where a normal has fallen by 3.3.
        assert 1.5 < rows.change.max() < 10


@pytest.mark.slow
def test_a_spoilt_index_is_caught(own_data, settings_with, tmp_path):
    series = pd.read_csv(own_data / "cpue.csv")
    series["CPUE"] *= np.exp(0.7 * np.sin(series.Year / 2.5))
    series.assign(cv=0.05).to_csv(tmp_path / "index.csv", index=False)
    config = settings_with(add_cpue_cv=True)
    out = tmp_path / "fit"
    sbt_bayes.condition(
        own_data, out=out, config=config, cpue=tmp_path / "index.csv", mode_only=True
    )
    verdicts = sbt_bayes.diagnose(out, config={"diagnose": QUICK})["verdicts"].set_index("check")
    assert not verdicts.passed[["Fit to cpue", "Runs test on CPUE"]].any()
    # Projections must meet the index's own error too.
    future = stock_history(sbt_bayes.load_fit(out), [0]).sigma_cpue.item()
    assert future == pytest.approx(np.sqrt(0.2**2 + np.log(1 + 0.05**2)))


def test_mohns_rho_by_hand():
    rows = [(0, 2000, 10), (0, 2001, 20), (0, 2002, 9), (1, 2000, 5), (1, 2001, 22), (2, 2000, 13)]
    peels = pd.DataFrame(rows, columns=["peel", "year", "depletion"])
    peels = peels.assign(spawning_output=1.0, recruitment=1.0, converged=True)
    assert mohns_rho(peels).rho.tolist() == pytest.approx([0.2, 0, 0])
    assert mohns_rho(peels.assign(converged=peels.peel < 2)).iloc[0].tolist()[1:] == pytest.approx(
        [0.1, 1]
    )


def test_effective_sample_sizes_find_the_true_size():
    shares = np.array([0.1, 0.2, 0.4, 0.2, 0.1])
    seen = np.random.default_rng(1).multinomial(40, shares, 2000) / 40
    year, bins = np.indices(seen.shape).reshape(2, -1)
    table = pd.DataFrame(
        {"year": year, "bin": bins, "observed": seen.ravel(), "expected": shares[bins]}
    )
    (row,) = effective_sample_sizes(table.assign(kind="a", fleet="b", size=200)).itertuples()
    assert (row.mcallister_ianelli, row.francis) == pytest.approx((40, 40), rel=0.1)


def test_sections_open_from_stored_results(checked, example_fit):
    section = diagnose.stored_section(checked[1])
    assert {"verdicts", "retrospective", "profiles", "priors"} < {
        item.name for item in section.items
    }
    fit = condition.stored_section(example_fit)
    assert "In 2025, TRO was" in fit.findings[0]
    for warnings in (section.warnings, fit.warnings):
        assert "simulated" in warnings[0] and "normal approximation" in warnings[1]


def test_an_implausible_stock_is_the_first_warning(example_fit):
    fit = sbt_bayes.load_fit(example_fit)
    assert not any("implausible" in warning for warning in fit_warnings(fit))
    fit["status/depletion"] = 0 * fit["status/depletion"] + 2
    first, *others = fit_warnings(fit)
    assert "implausible: it ends at 2.00 times" in first and others and first not in others
