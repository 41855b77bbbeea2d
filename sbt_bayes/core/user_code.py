"""A user's code, named as ``module:name`` or ``path/to/file.py:name``."""

import hashlib
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from sbt_bayes.core.errors import InputError, suggestion


@dataclass(frozen=True)
class UserFunction:
    """A function that workers can load. A file travels as its text, as read when the run began."""

    module: str
    name: str
    path: Path | None = None
    source: bytes = b""
    role: str = "Procedure"

    def __call__(self, data: Any, **parameters: Any) -> Any:
        return self.load()(data, **parameters)

    def load(self) -> Callable[..., Any]:
        """The function itself."""
        try:
            module = _run_file(self.path, self.source) if self.path else import_module(self.module)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and error.name == self.module.split(".")[0]:
                raise InputError(
                    f"{self.role} '{self.module}:{self.name}': there is no {self.module}.py beside "
                    "the settings file or in the working folder, and no such package is "
                    "installed. Check the name, or give the file's path."
                ) from None
            raise InputError(
                f"{self.path or self.module}: cannot be loaded: {describe(error)} Mend the file."
            ) from None
        function = getattr(module, self.name, None)
        if not callable(function):
            names = [key for key, value in vars(module).items() if callable(value)]
            raise InputError(
                f"{self.path or self.module}: has no function '{self.name}'. "
                f"{suggestion(self.name, names)}"
            )
        return function  # type: ignore[no-any-return]


def find_function(text: str, folders: list[Path], role: str = "Procedure") -> UserFunction:
    """Look for the module in these folders, and then among the installed packages."""
    module, _, name = text.rpartition(":")
    if not module or not name.isidentifier():
        raise InputError(f"{role} '{text}': write it as module:name, or as file.py:name.")
    relative = module if module.endswith(".py") else module.replace(".", "/") + ".py"
    for folder in folders:
        path = (folder / relative).resolve()
        if path.is_file():
            return UserFunction(module, name, path, path.read_bytes(), role)
    if module.endswith(".py"):
        raise InputError(f"{role} '{text}': there is no file {module}. Check the path.")
    return UserFunction(module, name, role=role)


def describe(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that led to it."""
    package = str(Path(__file__).resolve().parents[1])
    own = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen"))
        and "site-packages" not in frame.filename
    ]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {str(error).rstrip('.')}{place}."


@cache
def _run_file(path: Path, source: bytes) -> ModuleType:
    # Keyed on the text, so that a notebook or a reused worker never runs an outdated version.
    module = ModuleType(f"sbt_bayes_user_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(source, str(path), "exec"), vars(module))
    return module
