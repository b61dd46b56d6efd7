"""Machine code on disk, safe to share between ranks and jobs.

Numba's own cache keeps an index that ranks can corrupt by filling it at once, watches only the file in
which a kernel is written, and fails where nothing is writable. Here each signature of each kernel is one
file, renamed into place, that opens with a digest of its own bytes and of everything that was compiled
into it. A file whose digest is wrong, whether stale or damaged, is compiled again.

This leans on Numba's private classes. Where a version of Numba has changed them, kernels are compiled at
every start, and a note says so.
"""

import fcntl
import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_PATIENCE = 120.0  # seconds to wait for another process's compilation before doing it here as well
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


class KernelCache:
    """The cache of one kernel, in the shape that a Numba dispatcher expects."""

    fits = True  # until Numba turns out to differ from what is expected here

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._function = dispatcher.py_func
        self._consulted = False

    def attach(self) -> None:
        with _or_do_without():
            # Without this attribute an edited intrinsic would go unnoticed, and stale code be loaded.
            numba.extending.intrinsic(lambda context: None)._defn  # noqa: B018
            self._no_cache, self._compile = self._dispatcher._cache, self._dispatcher.compile
            self._dispatcher._cache, self._dispatcher.compile = self, self._compile_in_turn

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache is answered by its own empty one."""
        return getattr(object.__getattribute__(self, "_no_cache"), name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        self._consulted, found = True, None
        with _or_do_without():
            found = self._load(*arguments, **options) if self.fits else None
        if found is None:
            module = self._function.__module__.removeprefix("hpcseis.").removeprefix("methods.")
            logging.getLogger("hpcseis.compiling").info(f"{module}.{self._function.__name__}")
        return found

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with _or_do_without():
            if self.fits:
                self._save(*arguments, **options)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        name = self._file_name(signature)
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:32] == self._digest(content[32:]):
                    context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(content[32:]))
        return None

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        if result.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        code = serialize.dumps(result._reduce())
        for folder in self._folders():
            aside = folder / f"{uuid.uuid4().hex}.part"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                aside.write_bytes(self._digest(code) + code)
                aside.replace(folder / self._file_name(signature))
                return
            except OSError:
                with suppress(OSError):
                    aside.unlink()

    def _compile_in_turn(self, signature: Any, *others: Any, **options: Any) -> Any:
        """One process compiles while the others sleep, and then load its result."""
        with ExitStack() as held:
            with _or_do_without():
                dispatcher = self._dispatcher
                if self.fits and not (
                    _arguments(signature) in dispatcher.overloads or dispatcher.is_compiling
                ):
                    name = self._file_name(signature)
                    held.enter_context(_turn(folder / f"{name}.lock" for folder in self._folders()))
            code = self._compile(signature, *others, **options)
        if not self._consulted:
            _do_without("it does not consult the cache")
        return code

    def _folders(self) -> Iterator[Path]:
        """Where the code may be, best first."""
        if chosen := numba.config.CACHE_DIR:
            yield Path(chosen) / "hpcseis"
            if _can_write(Path(chosen) / "hpcseis"):
                return
        elif (source := Path(inspect.getfile(self._function))).is_file():
            yield source.parent / "__pycache__"
        with suppress(RuntimeError):  # no home
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hpcseis"
        yield from _private_temporary_folder()

    def _file_name(self, signature: Any) -> str:
        function, config = self._function, numba.config
        variant = (
            inspect.getfile(function),
            function.__qualname__,
            [_describe_type(argument) for argument in _arguments(signature)],
            self._dispatcher.targetctx.codegen().magic_tuple(),  # the processor and its features
            (sys.version, numba.__version__, np.__version__, config.BOUNDSCHECK, int(config.OPT)),
        )
        tag = hashlib.sha256(repr(variant).encode()).hexdigest()[:20]
        return f"{function.__module__}.{function.__name__}-{tag}.kernel"

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256("\n".join(_describe(self._dispatcher, set())).encode() + code).digest()


@contextmanager
def _or_do_without() -> Iterator[None]:
    """The cache only saves time, so nothing that goes wrong in it may end a job."""
    try:
        yield
    except Exception as error:
        _do_without(f"{type(error).__name__}: {error}".splitlines()[0])


def _do_without(reason: str) -> None:
    if KernelCache.fits:
        KernelCache.fits = False
        logging.getLogger("hpcseis").warning(
            f"note: compiled kernels cannot be kept with Numba {numba.__version__} ({reason}). "
            "Results are the same, but every start compiles them again. To avoid that, upgrade hpcseis or "
            "install an older Numba."
        )


def _arguments(signature: Any) -> tuple[Any, ...]:
    from numba.core import sigutils

    return tuple(sigutils.normalize_signature(signature)[0])


def name_apart(function: Any) -> Any:
    """Give each closure from one factory its own name, for its file and for its symbols in the linker."""
    if function.__closure__:
        values = "\n".join(_describe(_enclosed(function), set()))
        function.__qualname__ += "_" + hashlib.sha256(values.encode()).hexdigest()[:12]
    return function


def _can_write(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


def _private_temporary_folder() -> Iterator[Path]:
    """Cached code is executed, so a folder in which someone else could write is never used."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"hpcseis-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield folder


@contextmanager
def _turn(paths: Iterator[Path]) -> Iterator[None]:
    """Hold the first of these locks that can be made. It only saves work, so having none is no error."""
    path = next((path for path in paths if _can_write(path.parent)), None)
    descriptor = None
    with suppress(OSError):
        if path:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            deadline = time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _describe_type(kind: Any) -> str:
    """A Numba type with the field names of its named tuples, which `str` leaves out."""
    if isinstance(kind, numba.types.BaseTuple):
        return f"{kind}{getattr(kind, 'fields', '')}{[_describe_type(member) for member in kind]}"
    return str(kind)


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Text that changes whenever `value`, or anything that it brings into a kernel, changes."""
    if numba.extending.is_jitted(value):
        yield from _describe(value.targetoptions, seen)
        yield from _describe_function(value.py_func, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), seen)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for member in value:
            yield from _describe(member, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(plain := getattr(value, "_defn", value), FunctionType | type):  # _defn: an intrinsic
        yield f"{plain.__module__}.{plain.__qualname__}"
        if _is_ours(plain.__module__):
            # Numba finds the code of overloads and custom types in registries that cannot be followed
            # from here, so the whole of their file counts.
            with suppress(OSError, TypeError):
                yield hashlib.sha256(Path(inspect.getfile(plain)).read_bytes()).hexdigest()
            if isinstance(plain, FunctionType):
                yield from _describe_function(plain, seen)
    elif " at 0x" in (text := repr(value)):
        yield from _describe(type(value), seen)
    else:
        yield text


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    yield function.__qualname__
    if id(function) in seen:
        return
    seen.add(id(function))
    names = sorted(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules: set[str] = set()
    for value in used:  # the list grows, to follow `module.function`
        if isinstance(value, ModuleType) and _is_ours(value.__name__) and value.__name__ not in modules:
            modules.add(value.__name__)
            used.extend(vars(value)[name] for name in names if name in vars(value))
    yield from _describe([function.__code__, function.__defaults__, _enclosed(function), used], seen)


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _enclosed(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet bound
            values.append(cell.cell_contents)
    return values


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES
