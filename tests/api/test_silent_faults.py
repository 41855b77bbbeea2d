"""Faults that once passed with no word, or with the wrong one."""

import hashlib

import pyarrow as pa
import pytest
from pyarrow import parquet

import sbt_bayes
from sbt_bayes.io import example
from sbt_bayes.io.stored.formats import csv_text
from sbt_bayes.io.tables import read_table
from sbt_bayes.report.page import Drawn, Entry, render_page
from sbt_bayes.report.parts import Section


def test_an_unused_binary_column_does_not_refuse_a_parquet_file(tmp_path):
    columns = {"year": [2001, 2002], "geometry": [b"\xff\xfe", b"\x80"], "fleet": [b"JP", b"KR"]}
    parquet.write_table(pa.table(columns), tmp_path / "sets.parquet")
    table = read_table(tmp_path / "sets.parquet", [["year"]])
    assert table.integers("year").tolist() == [2001, 2002]
    assert list(table.text("fleet")) == ["JP", "KR"]


def test_an_earlier_releases_example_is_still_the_example(tmp_path, monkeypatch):
    logbooks = sbt_bayes.init(tmp_path / "study").parent / "logbooks.csv"
    logbooks.write_bytes(b"as it was then")
    assert "not the example's" in example.check_label(logbooks)[0]
    listed, usual = tmp_path / "earlier_example.sha256", example.data_path
    assert "  logbooks.csv" in usual(listed.name).read_text(encoding="ascii")
    digest = hashlib.sha256(b"as it was then").hexdigest()
    listed.write_text(f"{digest}  logbooks.csv\n", encoding="ascii")
    monkeypatch.setattr(example, "data_path", lambda *x: listed if listed.name in x else usual(*x))
    assert example.check_label(logbooks) == []


def test_an_implausible_fit_is_never_folded_away_in_what_is_made_from_it():
    warnings = [*(f"Doubt {n}." for n in range(5)), "The fit is implausible: it ends at 3."]
    drawn = Drawn.of(Section("Projection", warnings=warnings), csv_text, map, [])
    record = {"kind": "tac", "settings": {}, "versions": {}, "inputs": {}, "seed": 1}
    page = render_page("Title", [], [Entry("tac", drawn, record, {})], [], csv_text, map)
    assert page.index("The fit is implausible") < page.index("<details")


@pytest.mark.slow
def test_run_notices_a_subpackage_and_a_table_of_a_procedure(example_data, example_toml, tmp_path):
    files = {
        "rule.py": "from pathlib import Path\nfrom tools.deep import quota\n"
        "def rule(data):\n"
        "    return quota.TAC + len(Path(__file__).with_name('extra.txt').read_bytes())",
        "tools/deep/quota.py": "TAC = 20000",
        "extra.txt": "",
        "study.toml": f"[study]\nsteps = ['condition', 'project']\ndata = '{example_data}'\n"
        "[project]\nprocedure = ['rule:rule']\nreplicates = 2\nyears = 6\n"
        f"[condition]\nmethod = 'normal'\nsampler = {{ draws = 10 }}\n{example_toml}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")

    def projected():
        return sbt_bayes.run(tmp_path / "study.toml", workers=1).ran["project"]

    assert projected() and not projected()
    for name in ("tools/deep/quota.py", "extra.txt"):
        (tmp_path / name).write_text("TAC = 5000", encoding="ascii")
        assert projected()
