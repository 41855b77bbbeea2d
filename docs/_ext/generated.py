"""A Sphinx extension. It fills each ``<!-- generated: NAME -->`` in a page from the code."""

import re
from pathlib import Path
from typing import Any

from from_code import api, commands, limits, sensitivities, settings
from from_methods import departures, equations, missing_names
from sphinx.application import Sphinx
from sphinx.util import logging

_PLACE = re.compile(r"<!-- generated: ([\w ]+) -->")
_WRITERS: dict[str, Any] = {
    f.__name__: f for f in (api, commands, limits, sensitivities, settings, departures, equations)
}


def setup(app: Sphinx) -> dict[str, Any]:
    """Generated pages are read afresh in every build, as Sphinx cannot tell what they rest on."""
    app.connect("source-read", _fill)
    app.connect("env-get-outdated", _generated_pages)
    app.connect("env-check-consistency", _check_names)
    return {"parallel_read_safe": True}


def _fill(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = _PLACE.sub(lambda place: _written(*place[1].split()), source[0])


def _written(writer: str, *arguments: str) -> str:
    return _WRITERS[writer](*arguments)


def _generated_pages(app: Sphinx, env: Any, *_: Any) -> list[str]:
    texts = {name: Path(env.doc2path(name)).read_text(encoding="utf-8") for name in env.found_docs}
    return [name for name, text in texts.items() if _PLACE.search(text)]


def _check_names(*_: Any) -> None:
    for fault in missing_names():
        logging.getLogger(__name__).warning(fault)
