"""The private names of other libraries that make a fit fast. A new release can move any of them.

Each has a path that works without it. ``docs/architecture.md`` says what each one saves.
"""

from importlib import import_module
from typing import Any

from sbt_bayes.core.progress import notice_once


def private(module: str, name: str, without_it: str) -> Any:
    """A private name of a library. If this release lacks it: None, and a notice of the cost."""
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError):
        notice_once(
            f"The installed libraries lack {module}.{name}, so {without_it}, which is slower. "
            "The results are still right. Upgrading sbt-bayes may mend this.",
            topic=without_it,
        )
        return None
