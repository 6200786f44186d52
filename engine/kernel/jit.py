"""How every kernel is compiled and cached."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, EnumType
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import njit, version_info
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

P = ParamSpec("P")
R = TypeVar("R")

_LOADS_QUICKLY = (version_info.major, version_info.minor) == (0, 68)
"""Loading without the compiler leans on the order of Numba's start, so it serves only the version that was tested."""
_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, but stale after an edit of anything that went into the kernel, and quicker to load.

    Numba looks only at the kernel's own file. It also imports its whole compiler before it loads a cached kernel,
    which is a fifth of the time to start. If a kernel must be compiled after all, the compiler sets itself up then.
    """

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba always tries to load before it saves, and only now are all the names in the kernel defined.
        parts = [_digest_of_file(__file__), *_ingredients(self._py_func, set())]
        self._cache_file._source_stamp = hashlib.sha256(b"\0".join(parts)).digest()
        if not _LOADS_QUICKLY:
            return super().load_overload(signature, target_context)
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


def _ingredients(value: Any, seen: set[FunctionType]) -> Iterator[bytes]:
    """Yields what a value puts into compiled code: a constant's value, or a function's file and all that it names."""
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, FunctionType):
        if value not in seen and _is_ours(value.__module__):
            seen.add(value)
            yield _digest_of_file(value.__code__.co_filename)
            yield from _ingredients((value.__defaults__, *_named_by(value)), seen)
    elif isinstance(value, tuple | EnumType):
        for member in value:
            yield from _ingredients(member, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | str | bytes | Enum | np.generic | np.dtype):
        yield repr(value).encode()


def _named_by(function: FunctionType) -> Iterator[Any]:
    """Yields the values of a function's global names, with those that it may reach as `module.name`."""
    names = sorted(set(_names_in(function.__code__)))
    for value in (function.__globals__.get(name) for name in names):
        if not isinstance(value, ModuleType):
            yield value
        elif _is_ours(value.__name__):
            yield from (vars(value).get(name) for name in names)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


@cache
def _digest_of_file(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compiles a function that allocates nothing, and caches it where a folder is writable.

    fastmath stays off: it reorders sums, and replays must give the same bytes. `_nrt=False` drops the reference
    counting on array arguments, which otherwise costs more than the arithmetic.
    """
    kernel = njit(nogil=True, error_model="numpy", _nrt=False)(function)
    # With NUMBA_DISABLE_JIT the function comes back as it is. Without a writable folder, caching raises.
    with suppress(RuntimeError):
        if kernel is not function:
            kernel._cache = _KernelCache(function)
            # The file is read now, since an edit may come before this process needs the kernel.
            _digest_of_file(function.__code__.co_filename)
    return cast(Callable[P, R], kernel)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Compiles a kernel's helper into its callers."""
    return cast(Callable[P, R], njit(inline="always", error_model="numpy", _nrt=False)(function))
