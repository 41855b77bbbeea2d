"""The report, on the stored results that every later release must open."""

import base64
import io
import json
import re
import shutil
from pathlib import Path

import arviz
import pandas as pd
import pytest
from matplotlib.font_manager import FontEntry, findfont, fontManager
from matplotlib.text import Text
from playwright.sync_api import sync_playwright

import sbt_bayes
from sbt_bayes.api.advice import project, tune
from sbt_bayes.api.steps import STEPS
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.report import page as module
from sbt_bayes.report import style
from sbt_bayes.report.parts import Section

STORED = Path(__file__).parents[1] / "stored" / "format-1"
KINDS = [*(step for step in STEPS if (STORED / step).is_dir()), "fixed_case"]
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


@pytest.fixture(scope="module")
def stamps():
    return []


@pytest.fixture(scope="module")
def labels():
    return []


@pytest.fixture(scope="module")
def report(tmp_path_factory, stamps, labels):
    """Drawing is slow, and each command's tests do it. Only figures with names are drawn."""
    out, blank = tmp_path_factory.mktemp("報告 書"), style.png(style.panels(width=4.3)[0])

    def png(figure):
        stamps.append(figure.get_suptitle())
        labels.extend(text.get_text() for text in figure.findobj(Text))
        named = any(SCRIPT in panel.get_title("left") + panel.get_title() for panel in figure.axes)
        return style.png(figure) if named else blank

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "png", png)
        sbt_bayes.write_report([STORED / kind for kind in KINDS], out=out, title=SCRIPT)
    return out / "report.html"


def test_every_kind_opens_whole_and_reports(report):
    text = report.read_text(encoding="utf-8")
    assert text.count('<section id="part-') == len(KINDS)
    assert SCRIPT not in text
    summary = text[: text.index('<section id="part-1">')]
    advice = json.loads((STORED / "tac" / "tac.json").read_bytes())["tac"]
    status = pd.read_csv(STORED / "condition" / "status.csv").query("quantity == 'depletion'")
    expected = ["has not converged", f"{status['median'].iloc[-1]:.2f}", f"{advice:,.0f} t"]
    places = [summary.index(words) for words in expected]
    assert places == sorted(places)
    assert "was made from another" not in summary
    markup = re.sub(r"(?s)<script.*?</script>", "", text)
    assert set(re.findall(r'(?:src|href)="(#|[^:"]*)', markup)) == {"#", "data"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "added"), [(2, []), (3, ["designs", "review", "bridge", "reweight"])]
)
def test_every_kind_of_a_later_format_opens_whole_and_reports(monkeypatch, version, added):
    monkeypatch.setattr(module, "png", lambda figure: b"")
    later = STORED.with_name(f"format-{version}")
    steps = [step for step in STEPS if step not in ("designs", "review")]
    kinds = [*steps, *added, "fixed_case", "compare", "condition-extended"]
    text = sbt_bayes.write_report([later / kind for kind in kinds])
    assert text.count('<section id="part-') == len(kinds)
    assert "extended by student_t" in text and "UAMbycatch" in text
    now = sbt_bayes.project(later / "condition", config=later / "study.toml", workers=1)
    then = project.load_projection(later / "project")["trajectories/depletion"].values
    assert now["trajectories/depletion"].values == pytest.approx(then, rel=1e-5)


@pytest.mark.parametrize(("name", "pymc"), [("condition", "5."), ("condition-pymc6", "6.")])
def test_a_fit_of_either_pymc_opens_in_this_arviz(name, pymc):
    assert open_result(STORED / name, "condition")["versions"]["pymc"].startswith(pymc)
    fit = sbt_bayes.load_fit(STORED / name)
    written = json.loads((STORED / name / "diagnostics.json").read_bytes())
    rhat = arviz.rhat(fit["posterior"].to_dataset()[["log_recruitment"]])["log_recruitment"]
    assert 1 < rhat.max() <= written["max_rhat"] + 1e-9
    stored = pd.read_csv(STORED / name / "status.csv").set_index("quantity")
    assert float(fit["posterior/B0"].median()) == pytest.approx(stored["median"]["B0"])


def test_a_stored_fit_still_gives_the_stored_projection():
    config = STORED / "study.toml"
    now = sbt_bayes.project(STORED / "condition", config=config, workers=1)
    then = project.load_projection(STORED / "project")
    assert now["trajectories/depletion"].values == pytest.approx(
        then["trajectories/depletion"].values, rel=1e-5
    )


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = filter(None, map(shutil.which, (*BROWSERS, playwright.chromium.executable_path)))
        if not (program := next(found, None)):
            pytest.skip("no Chromium was found")
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.slow
def test_the_answer_comes_first_wide_narrow_and_printed(report, browser):
    page = browser.new_page(viewport={"width": 1440, "height": 1000})
    page.goto(report.as_uri())
    for name in ("assessment", "spawning_output", "kobe", "procedures_by_trials"):
        box = page.locator(f"#summary [data-name={name}]").bounding_box()
        assert box["y"] + box["height"] < 1000, name
    residuals = page.locator("[data-name=composition_residuals]")
    for width in (1440, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("scrollTo(0, 5000)")
        assert page.locator("nav").bounding_box()["y"] == 0
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    assert not residuals.is_visible()
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert residuals.is_visible() and not page.locator("nav").is_visible()
    page.close()


def test_no_internal_name_is_shown(report, labels):
    text = report.read_text(encoding="utf-8")
    choices = re.findall(r'"label": "([^"]*)"', text)
    text = re.sub(r"(?s)<(script|style|pre)\b.*?</\1>|<[^>]*>", " ", text)
    # Folders, files and settings are named where the reader may have to change them.
    text = re.sub(r"folder '\w+'|\w+\.\w+( and \w+)?", " ", " ".join([text, *choices, *labels]))
    assert len(choices) > 50 and len(labels) > 100
    assert set(re.findall(r"\w+_\w+|\bl(?:at|on)5", text)) == set()


def test_the_first_figure_joins_the_fits_past_to_the_projection(report):
    found = re.search(r'spawning_output.csv" href="[^,]*,([^"]*)', report.read_text("utf-8"))
    drawn = pd.read_csv(io.BytesIO(base64.b64decode(found[1])), encoding="utf-8-sig")
    past = pd.read_csv(STORED / "condition" / "status.csv").query("quantity == 'depletion'")
    future = pd.read_csv(STORED / "project" / "trajectories.csv")
    future = future.query("quantity == 'depletion' and scenario == 'base'")
    columns = ["year", "median", "lower", "upper"]
    assert drawn[columns].to_numpy() == pytest.approx(pd.concat([past, future])[columns].to_numpy())


@pytest.mark.slow
def test_a_projection_is_not_joined_to_another_fit(monkeypatch):
    monkeypatch.setattr(module, "png", lambda figure: b"")
    page = sbt_bayes.write_report([STORED / "grid", STORED / "project"])
    summary, rest = page.split('<section id="part-1">')
    assert "past and projected" not in summary and "Procedures by trials" in rest
    assert "past and projected" in sbt_bayes.write_report(STORED / "project")


@pytest.mark.slow
def test_the_page_in_a_browser_with_no_network(report, browser):
    with browser.new_context(offline=True) as context:
        page, trouble = context.new_page(), []
        page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda x: x.url.startswith("http") and trouble.append(x.url))
        page.goto(report.as_uri())

        def drawn(axis):
            return page.eval_on_selector(".plot", f"plot => plot.data.map(t => t.{axis}[0])")

        assert page.inner_text("h1") == SCRIPT
        assert page.locator(".plot .scatterlayer .point").count() == 6
        legend = page.locator(".legendtext").all_text_contents()
        assert {f"{SCRIPT}, base", f"{FORMULA}, 不漁"} <= set(legend)
        cells = page.evaluate("[...document.querySelectorAll('td')].map(td => td.textContent)")
        assert {SCRIPT, FORMULA} <= set(cells)
        page.locator("form").get_by_label(FORMULA).uncheck()
        page.locator("form").get_by_label("不漁").uncheck()
        page.select_option("select[name=x]", "aav")
        page.select_option("select[name=y]", "min_depletion")
        rows = pd.read_csv(STORED / "project" / "statistics.csv", index_col="statistic")
        rows = rows[(rows.scenario == "base") & (rows.procedure != f"'{FORMULA}")]
        assert drawn("x") == pytest.approx(rows["median"]["aav"].tolist())
        assert drawn("y") == pytest.approx(rows["median"]["min_depletion"].tolist())
        assert page.locator(".plot .scatterlayer .point").count() == 2

        page.click("summary:text('Performance statistics')")
        with page.expect_download() as download:
            page.click("a[download='statistics.csv']")
        saved = pd.read_csv(download.value.path(), encoding="utf-8-sig")
        assert set(saved.procedure) == {SCRIPT, f"'{FORMULA}", "constant"}
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert trouble == []


def test_figures_say_what_must_not_be_lost(report, stamps):
    # Of the stored results, those that rest on the NUTS fit have not converged.
    assert set(stamps) == {"Simulated data", "Simulated data. The fit has not converged"}
    (chart,) = tune.stored_section(STORED / "tune").items
    assert chart.figure.get_suptitle().endswith("has not converged")


def test_a_flag_and_not_its_words_keeps_a_warning_in_view():
    def page(converged):
        plain = Section("A", warnings=["first", "second", "The fit has not converged"])
        other = Section("B", warnings=["In other words"]).stamped(False, converged)
        record = open_result(STORED / "tac", "tac")
        entries = [
            module.Entry(section.title, module.Drawn(section, []), record, {})
            for section in (plain, other)
        ]
        text = module.render_page("", [], entries, [], str, lambda *_: [])
        return text.partition('<div class="warnings">')[2].partition("<details>")[0]

    assert "In other words" in page(False) and "In other words" not in page(True)
    assert "has not converged" not in page(False)


def test_an_installed_japanese_font_is_the_fallback(monkeypatch):
    entry = FontEntry(
        fname=str(findfont("DejaVu Serif")), name="Yu Gothic", weight=400, size="scalable"
    )
    monkeypatch.setattr(fontManager, "ttflist", [*fontManager.ttflist, entry])
    figure, (panel,) = style.panels()
    title = panel.set_title("不漁")
    assert style.png(figure).startswith(b"\x89PNG")
    assert title.get_fontfamily() == ["sans-serif", "Yu Gothic"]


def test_a_folder_of_results_with_one_out_of_step(tmp_path, monkeypatch, command):
    monkeypatch.setattr(module, "png", lambda figure: b"")
    shutil.copytree(STORED / "tune", tmp_path / "tune")
    (tmp_path / "earlier" / "fixed").mkdir(parents=True)
    (tmp_path / "earlier" / "fixed" / "fixed_case.csv").write_bytes(b"other")
    shutil.copytree(STORED / "fixed_case", tmp_path / "fixed")
    inputs = [tmp_path / "earlier" / "fixed"]
    with write_result(tmp_path / "tune", "tune", settings={}, inputs=inputs) as folder:
        for name in ("tune.json", "attempts.csv"):
            shutil.copyfile(STORED / "tune" / name, folder / name)
    assert command("report", tmp_path, "--out", tmp_path)[0] == 0
    before = (tmp_path / "report.html").read_bytes()
    assert b"was made from another fixed/fixed_case.csv" in before

    (tmp_path / "tune" / "attempts.csv").write_bytes(b"")
    for folder, words in ((tmp_path, "damaged"), (tmp_path / "earlier", "holds no result")):
        status, printed = command("report", folder, "--out", tmp_path)
        assert (status, words in printed) == (2, True)
    assert (tmp_path / "report.html").read_bytes() == before
