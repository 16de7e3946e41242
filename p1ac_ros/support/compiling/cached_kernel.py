"""One kernel, and the cache that it is loaded from."""

import functools
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)

#: Numba's private names are used only in the release that they were tried with.
KNOWS_INTERNALS = numba.version_info.short == (0, 68)


# What a kernel's machine code depends on. Numba itself looks only at the kernel's own file, and so
# would keep code with the helpers and constants of an earlier release.


@functools.cache
def digest_of_sources(file: Path, module: str) -> str:
    """Of a module, and of all that it imports from beside it, directly or not."""
    root, files, digest = file.parents[module.count(".")], [file], hashlib.sha256()
    for each in files:
        content, imported = _read(each, root)
        digest.update(content)
        files += [path for path in imported if path not in files]
    return digest.hexdigest()[:12]


@functools.cache
def _read(file: Path, root: Path) -> tuple[bytes, list[Path]]:
    content, names = file.read_bytes(), []
    for package, members in _IMPORT.findall(content):
        names += [package, *(package + b"." + each for each in re.findall(rb"\w+", members))]
    paths = [root / f"{name.decode().replace('.', '/')}.py" for name in names]
    # Where pip has installed us, other libraries lie beside us too.
    ours = file.relative_to(root).parts[0]
    return content, [p for p in paths if p.is_relative_to(root / ours) and p.is_file()]


@dataclass(eq=False)
class CachedKernel:
    function: Callable[..., Any]
    signature: tuple[Any, ...]
    options: Mapping[str, Any]
    is_expected: bool
    dispatcher: Any = None  # once it is ready

    def __post_init__(self) -> None:
        """Numba names the cache's files by the qualified name."""
        digest = digest_of_sources(
            Path(self.function.__code__.co_filename), self.function.__module__
        )
        self.function.__qualname__ = f"{self.function.__name__}.{digest}"

    @property
    def name(self) -> str:
        return f"{self.function.__module__}:{self.function.__qualname__}"

    def load(self) -> bool:
        """Whether it is ready, without compiling it."""
        if self.dispatcher is None:
            dispatcher = self._new_dispatcher(pipeline_class=_refuse_to_compile)
            if self._loads(dispatcher) or (
                _copy_installed_cache(self.function, Path(dispatcher.stats.cache_path))
                and self._loads(dispatcher)
            ):
                dispatcher.disable_compile()
                if KNOWS_INTERNALS:  # only a kernel that others inline needs its LLVM code: 13 MB
                    dispatcher.overloads[self.signature].library._shared_module = None
                self.dispatcher = dispatcher
        return self.dispatcher is not None

    def ready(self) -> Any:
        """The dispatcher, compiled in this process if it must be."""
        if not self.load():
            dispatcher = self._new_dispatcher()
            dispatcher.compile(self.signature)
            _delete_outdated(self.function, Path(dispatcher.stats.cache_path))
            dispatcher.disable_compile()
            self.dispatcher = dispatcher
        return self.dispatcher

    def _loads(self, dispatcher: Any) -> bool:
        with suppress(_NotCachedError):
            dispatcher.compile(self.signature)
        return bool(dispatcher.signatures)

    def _new_dispatcher(self, **more: object) -> Any:
        try:
            return numba.njit(cache=True, **self.options, **more)(self.function)
        except RuntimeError as error:
            if "no locator available" not in str(error):
                raise
        # Neither the install nor the home folder can be written to.
        numba.config.CACHE_DIR = _private_cache_folder()
        return numba.njit(cache=True, **self.options, **more)(self.function)


#: Those of the modules imported so far.
KERNELS: list[CachedKernel] = []


class _NotCachedError(Exception):
    pass


def _refuse_to_compile(*_: object) -> None:
    raise _NotCachedError


def _delete_outdated(function: Callable[..., Any], cache: Path) -> None:
    module = Path(function.__code__.co_filename).stem
    for file in cache.glob(f"{module}.{function.__name__}[.-]*.nb[ci]"):
        if not file.name.startswith(f"{module}.{function.__qualname__}-"):
            with suppress(OSError):
                file.unlink()


def _copy_installed_cache(function: Callable[..., Any], cache: Path) -> bool:
    """Numba reads only a cache that it can write to, which that of an image or package is not."""
    source = Path(function.__code__.co_filename)
    installed = source.with_name("__pycache__")
    if cache == installed or os.environ.get("NUMBA_CACHE_DIR"):
        return False
    try:
        files = sorted(installed.glob(f"{source.stem}.{function.__qualname__}-*.nb[ci]"))
        for file in files:  # the index last, and each whole, since other processes may be reading
            with tempfile.NamedTemporaryFile(dir=cache, delete=False) as copy:
                shutil.copyfile(file, copy.name)
            Path(copy.name).replace(cache / file.name)
    except OSError:
        return False
    return bool(files)


def _private_cache_folder() -> str:
    """Numba's cache is pickled, so the folder must be one that nobody else can write to."""
    folder = Path(tempfile.gettempdir()) / f"p1ac_ros-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return str(folder) if is_private else tempfile.mkdtemp(prefix=f"{folder.name}-")
