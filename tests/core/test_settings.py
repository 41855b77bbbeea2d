"""Settings files as users save them."""

import pytest

from sbt_bayes import InputError
from sbt_bayes.api.config import SECTIONS, load_settings, section_model
from sbt_bayes.api.steps import StudySettings
from sbt_bayes.core.settings import models_in

STUDY = (
    "[study]\r\ntitle = 'ミナミマグロ'\r\nsteps = ['cpue']\r\nlogbooks = 'C:\\新 しい\\表.csv'\r\n"
)


def load(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content)
    return load_settings(tmp_path / "study.toml", "study", StudySettings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp932"])
def test_every_encoding_that_notepad_offers(tmp_path, encoding):
    mark = "\ufeff" if encoding == "utf-16-be" else ""
    settings = load(tmp_path, (mark + STUDY).encode(encoding))
    assert (settings.title, settings.logbooks) == ("ミナミマグロ", "C:\\新 しい\\表.csv")


def test_western_ansi_is_not_read_as_japanese(tmp_path):
    def saved(title, comment=""):
        return f"{STUDY.replace('ミナミマグロ', title)}# {comment}\n".encode("cp1252", "ignore")

    assert load(tmp_path, saved("Le thon a été pêché")).title == "Le thon a été pêché"
    assert load(tmp_path, saved("Tuna", comment="South of 40°S")).title == "Tuna"
    for title in ("Évaluation générale", "40°S"):
        with pytest.raises(InputError, match="Shift-JIS or Windows-1252"):
            load(tmp_path, saved(title))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY + "titel = 'x'", "'study.titel' is not a setting. Did you mean 'title'"),
        (STUDY + "[projct]", "Did you mean 'project'"),
        (STUDY + 'data = "C:\\data"', "line 5.*single quotes"),
        ("seed = 1\n" + STUDY, "'seed' stands outside any table"),
        ("format_version = 4\nnew = 1\n" + STUDY, "later format .*Upgrade"),
        ("format_version = 'one'\n" + STUDY, "Set it to 1"),
        ("[study]\nsteps = ['tac', 'tune']", "'tac' needs study.data.*needs the step 'condition'"),
    ],
)
def test_refusals_name_the_file_and_the_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"study\.toml: .*{message}"):
        load(tmp_path, text.encode())


def test_every_setting_has_a_description():
    waiting, lacking = [section_model(name) for name in SECTIONS], set()
    for model in waiting:
        for name, field in model.model_fields.items():
            waiting += [inner for inner in models_in(field.annotation) if inner not in waiting]
            if not field.description:
                lacking.add(f"{model.__name__}.{name}")
    assert not lacking
