"""The functions of the front page. Each ties files to one job."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_JOBS = ("", "assessment.", "advice.", "fra.")


def command_module(command: str) -> ModuleType:
    """The module that has a command's name, in whichever job's folder it is."""
    return import_module(next(filter(find_spec, (f"{__name__}.{job}{command}" for job in _JOBS))))
