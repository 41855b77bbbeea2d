"""A user's code, named as ``module:name`` or ``path/to/file.py:name``."""

import builtins
import hashlib
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.user_files import add_to_import_path, local_modules, named_files

_MAIN = "__file_itself__"


@dataclass(frozen=True)
class UserFunction:
    """A function that workers can load.

    Its file, and the modules beside it that it imports, travel as their text when the run began.
    So a worker needs no shared disk, and never runs a version that it loaded for an earlier run.
    """

    module: str
    name: str
    path: Path | None = None
    source: bytes = b""
    role: str = "Procedure"
    helpers: Mapping[str, tuple[Path, bytes]] = field(default_factory=dict, hash=False)
    """The path and the text of each of those modules, by its dotted name."""
    data_files: tuple[Path, ...] = ()
    """The files that it may read. A change to one makes it a new function."""
    digest: str = ""

    @property
    def files(self) -> tuple[Path, ...]:
        """All the user's files that its results can rest on."""
        code = [self.path, *(path for path, _ in self.helpers.values())] if self.path else []
        return tuple(dict.fromkeys([*code, *self.data_files]))

    def reading(self, files: Iterable[Path]) -> Self:
        """This function, with these among its data files."""
        data_files = tuple(sorted({*self.data_files, *files}))
        digest = hashlib.sha256(repr((self.path, self.source, dict(self.helpers))).encode())
        for path in data_files:
            digest.update(repr((path, path.stat().st_mtime_ns, path.stat().st_size)).encode())
        return replace(self, data_files=data_files, digest=digest.hexdigest()[:12])

    def __call__(self, data: Any, **parameters: Any) -> Any:
        return self.load()(data, **parameters)

    def load(self) -> Callable[..., Any]:
        """The function itself."""
        try:
            module = _run_file(self) if self.path else import_module(self.module)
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
            source = path.read_bytes()
            roots = list(dict.fromkeys([path.parent, folder.resolve()]))
            helpers = {n: (at, at.read_bytes()) for n, at in local_modules(source, roots).items()}
            texts = [source, *(text for _, text in helpers.values())]
            places = {*roots, Path.cwd(), *(at.parent for at, _ in helpers.values())}
            function = UserFunction(module, name, path, source, role, helpers)
            return function.reading(named_files(texts, (), sorted(places)))
    if module.endswith(".py"):
        raise InputError(f"{role} '{text}': there is no file {module}. Check the path.")
    return UserFunction(module, name, role=role)


def describe(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that led to it."""
    package = str(Path(__file__).resolve().parents[1])
    users_frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen"))
        and "site-packages" not in frame.filename
    ]
    place = (
        f" ({Path(users_frames[-1].filename).name}, line {users_frames[-1].lineno})"
        if users_frames
        else ""
    )
    return f"{type(error).__name__}: {str(error).rstrip('.')}{place}."


def _run_file(function: UserFunction) -> ModuleType:
    assert function.path
    package = f"sbt_bayes_user_{function.digest}"
    if not any(getattr(finder, "package", None) == package for finder in sys.meta_path):
        modules = {**function.helpers, _MAIN: (function.path, function.source)}
        sys.meta_path.insert(0, _Snapshot(package, modules))
    # For what is imported by a computed name, which the text does not show.
    add_to_import_path(function.path.parent)
    return import_module(f"{package}.{_MAIN}")


@dataclass(eq=False)
class _Snapshot:
    """An import hook that serves a user's modules from their text, as one package.

    The package is named by a hash, so two versions of ``helper.py`` are never taken for each other.
    """

    package: str
    modules: Mapping[str, tuple[Path, bytes]]

    def find_spec(self, full_name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, name = full_name.partition(".")
        if package != self.package:
            return None
        path = self.modules.get(name, (None,))[0]
        has_parts = not name or any(other.startswith(f"{name}.") for other in self.modules)
        is_package = has_parts or (path is not None and path.name == "__init__.py")
        if not (path or is_package):
            return None
        spec = ModuleSpec(full_name, self, origin=path and str(path), is_package=is_package)  # type: ignore[arg-type]
        spec.has_location = path is not None
        if path and is_package:
            # Compiled parts of a package are not in the snapshot.
            spec.submodule_search_locations = [str(path.parent)]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (name := module.__name__.partition(".")[2]) in self.modules:
            path, source = self.modules[name]
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(source, str(path), "exec"), vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> Any:
        """What an ``import`` statement calls in the user's modules."""
        first = name.partition(".")[0]
        if level or not any(first == known.partition(".")[0] for known in self.modules):
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{first}"]
