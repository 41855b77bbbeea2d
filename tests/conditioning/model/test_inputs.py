"""Bad input is refused by name, and what is set aside is counted."""

import numpy as np
import pandas as pd
import pytest

import sbt_bayes


def edit(folder, stem, change):
    path = folder / f"{stem}.csv"
    change(pd.read_csv(path)).to_csv(path, index=False)


def first_row(column, value):
    return lambda table: table.assign(**{column: [value, *table[column][1:]]})


@pytest.mark.parametrize(
    ("stem", "change", "words"),
    [
        ("catch", lambda table: table.drop(columns="LL2"), ["LL2"]),
        ("catch", lambda table: table.assign(Other=5), ["'Other' would be left out"]),
        ("age_freq", lambda table: table.rename(columns={"3": "3?"}), ["'3?' would be left out"]),
        ("catch", first_row("LL1", -5), ["row 2", "LL1"]),
        ("catch", lambda table: table[table.Year != 1990], ["1990 is missing"]),
        ("mean_length", lambda table: table[table.Year != 1990], ["1990"]),
        ("mean_length", lambda table: table[table.Year < 2025], ["2025 is missing"]),
        ("cpue", first_row("CPUE", 0), ["row 2", "not above zero"]),
        ("cpue", first_row("Year", 1970), ["row 3", "twice"]),
        ("cpue", first_row("Year", 1900), ["row 2", "before the model's first year"]),
        ("HSPs", first_row("nK", 2_000_000), ["row 2", "more pairs"]),
        ("POPs_v1", first_row("NPOPs", 10**7), ["row 2", "more pairs"]),
        ("GTs", first_row("Nmatch", 20_000), ["row 2", "more pairs"]),
        ("tags", first_row("Returns", 4), ["row 2", "SameYearReturns"]),
        (
            "age_freq",
            lambda table: table.assign(MinAge=0, **{"0": 0.1}),
            ["selectivity sets to zero"],
        ),
    ],
)
def test_a_bad_file_exits_2_and_writes_nothing(command, own_data, tmp_path, stem, change, words):
    edit(own_data, stem, change)
    status, printed = command("condition", own_data, "--out", tmp_path / "out")
    assert status == 2 and all(word in printed for word in [f"{stem}.csv", *words]), printed
    assert not (tmp_path / "out").exists()


def test_the_faults_of_several_files_are_listed_together(command, own_data):
    edit(own_data, "catch", first_row("LL1", -5))
    edit(own_data, "GTs", first_row("Nmatch", 20_000))
    status, printed = command("condition", own_data)
    assert status == 2 and "catch.csv, row 2" in printed and "GTs.csv, row 2" in printed


def test_a_missing_file_leaves_an_earlier_fit_whole(command, own_data, example_fit):
    (own_data / "catch.csv").unlink()
    status, printed = command("condition", own_data, "--out", example_fit)
    assert status == 2 and "catch.csv is missing" in printed
    assert sbt_bayes.load_fit(example_fit).attrs["format_version"] == 3


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plus_grop = 20", "Did you mean 'plus_group'"),
        ('parameters.m0 = {prior = "nromal", mean = 0.4, sd = 0.1}', "'nromal' is not a prior"),
        (
            'parameters.steepness = {prior = "uniform", lower = 0, upper = 1}',
            "of steepness reaches",
        ),
        ('parameters.rho = {prior = "lognormal", median = 0.5, sd = 1}', "of rho reaches"),
        ("parameters.sigma_R = -1", "of sigma_R reaches"),
        ("mortality = [0.1, 0.2]", "one for each age"),
        ("selectivity.LL5.first_age = 1", "not a fleet"),
        ("surveys.aerial = {}", "no aerial_index.csv"),
        ("last_year = 2030", "cannot be 2030"),
        ("add_cpue_cv = true", "has no cv"),
    ],
)
def test_a_bad_setting_is_refused_by_name(command, example_data, tmp_path, line, words):
    (tmp_path / "bad.toml").write_text(f"[condition]\n{line}\n", encoding="ascii")
    arguments = "--config", tmp_path / "bad.toml", "--out", tmp_path / "out"
    status, printed = command("condition", example_data, *arguments)
    assert status == 2 and words in printed, printed


def test_later_observations_are_set_aside_with_a_notice(own_data, problem_with):
    rows = "Year,Median,SD\n2024,1,0.1\n2026,2,0.1\n"
    (own_data / "trolling_index.csv").write_text(rows, encoding="ascii")
    problem = problem_with(own_data, surveys={"trolling": {}})
    assert problem.coords["survey_trolling_year"].tolist() == [2024]
    assert problem.notices[1:] == [
        "trolling_index.csv: 1 row set aside: from 2026, after the last year, 2025."
    ]


def test_our_own_index_brings_its_cv(own_data, tmp_path, problem_with):
    index = tmp_path / "index.csv"
    index.write_text("year,index,cv,mp_index\n2000,1,0.3,2\n2002,1,0.1,3\n", encoding="ascii")
    arrays = problem_with(own_data, cpue_file=str(index), add_cpue_cv=True).arrays
    assert arrays["cpue.observed"].tolist() == [2, 3]
    np.testing.assert_allclose(arrays["cpue.variance"], np.log([1.09, 1.01]))
    np.testing.assert_allclose(np.exp(arrays["cpue.log_creep"]), [1, 1.01])


def test_overcatch_and_unaccounted_catch_by_hand(own_data, problem_with):
    years = range(1990, 2026)
    pd.DataFrame({"Year": years, "case1": 1.2, "P_t_20": 0.25}).to_csv(
        own_data / "scenarios_surface.csv"
    )
    extra = pd.read_csv(own_data / "catch.csv").set_index("Year").loc[years] * 0 + 10
    extra.to_csv(own_data / "catch_UA.csv")
    shares = {str(age): {2: 0.4, 3: 0.4, 4: 0.2}.get(age, 0) for age in range(31)}
    edit(own_data, "age_freq", lambda table: table[table.Fishery == 6].assign(**shares))
    problem = problem_with(own_data)
    assert problem.catch[-1, 5] == pytest.approx(5500 * 1.2 + 10)
    moved = problem.arrays["age_compositions.observed"][-1, 2:5]
    np.testing.assert_allclose(moved, [0.3, 0.5 * 0.75, 0.2 + 0.5 * 0.25])
    reported = problem_with(own_data, overcatch="case0", unaccounted=False)
    assert reported.catch[-1, 5] == 5500


def test_adults_known_by_length_need_a_key(own_data, problem_with):
    (own_data / "POPs_v1.csv").unlink()
    head = "Cohort,CaptureYear,CaptureCov,CaptureSwitch,NPOPS,Comps\n"
    (own_data / "POPs.csv").write_text(
        f"{head}2005,2010,15,0,1,100\n2005,2010,3,1,0,400\n", encoding="ascii"
    )
    with pytest.raises(sbt_bayes.InputError, match=r"80% of the comparisons.*age_given_length"):
        problem_with(own_data)
    (own_data / "age_given_length.csv").write_text("Bin,15,16\n3,0.25,0.75\n", encoding="ascii")
    arrays = problem_with(own_data).arrays
    assert arrays["parent_offspring.trials"].tolist() == [200, 300]
    assert arrays["parent_offspring.ages"].tolist() == [10, 11]


@pytest.mark.parametrize(
    ("changes", "gained"),
    [
        ({"data": {"gene_tags": True}}, "gene_tags.observed"),
        ({"data": {"half_siblings": True}}, "half_siblings.observed"),
        ({"parameters": {"m4": "between"}}, "m4_share.upper"),
    ],
)
def test_each_of_todays_parts_can_join_the_2002_model(problem_with, changes, gained):
    before, after = problem_with(model="2002"), problem_with(model="2002", **changes)
    assert gained in after.arrays.keys() - before.arrays.keys()


def test_simulation_is_seeded_and_labelled(command, tmp_path):
    first, other = sbt_bayes.simulate(seed=3, out=tmp_path / "data"), sbt_bayes.simulate(seed=4)
    assert first["cpue"].equals(sbt_bayes.simulate(seed=3)["cpue"])
    assert not first["cpue"].equals(other["cpue"])
    assert "simulated" in (tmp_path / "data" / "SIMULATED.txt").read_text(encoding="ascii")
    status, printed = command("simulate", "--out", tmp_path)
    assert status == 2 and "holds other files" in printed
