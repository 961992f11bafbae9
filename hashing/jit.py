"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Params = ParamSpec("Params")
Result = TypeVar("Result")

#: Convert to int64 in a kernel, where int() would leave an unsigned value unsigned. A counter
#: that is passed on starts as signed(0), as a literal 0 would compile its callee a second time.
signed = cast(Callable[[Any], int], np.int64)

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba imports its whole compiler, and scipy, before it reads a cache: half a second.

    Compiled code needs only the runtime. On a miss, compiling imports the rest as usual.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # A numba that has changed these internals gets the slow way.
            return super().load_overload(sig, target_context)


def kernel(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(usual, Path(inspect.getfile(function)).parent)
    try:
        # With no writable folder anywhere, every start compiles.
        with contextlib.suppress(RuntimeError):
            compiled._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(Callable[Params, Result], compiled)


def inline(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a step of a kernel into its callers.

    A step borrows its arrays and counts no references to them, since each count is an atomic
    operation on memory that threads share. So it may neither allocate nor return an array.
    """
    return _compile(function, forceinline=True, _nrt=False)


def subroutine(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a step that is too large or too rarely run to be copied into each caller."""
    return _compile(function, _nrt=False)


def allocator(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a function that returns an array. It is for kernels: a step would never free it."""
    return _compile(function, forceinline=True, _nrt=True)


def before_compiling(callback: Callable[[], None]) -> Callable[[], None]:
    """Call back once, when a kernel is first found missing from the cache. Return the undoing."""
    once = functools.cache(callback)
    methods = {"on_start": lambda *_: once(), "on_end": lambda *_: None}
    event.register("numba:compile", listener := type("Listener", (event.Listener,), methods)())
    return lambda: event.unregister("numba:compile", listener)


def _compile(function: Callable[Params, Result], **options: bool) -> Callable[Params, Result]:
    return cast(Callable[Params, Result], numba.njit(**options, **_OPTIONS)(function))


@functools.cache
def _cache_folder(base: str, package: Path) -> str:
    """Name a folder after all the source that a kernel in `package` can call.

    numba's own key covers one file, so after an upgrade it would go on running the old version
    of a callee from another file. It also ignores whether bounds checks are on.
    """
    here = Path(__file__).parent
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    folders = {here, package, *(each for each in package.parents if here.parent in each.parents)}
    for source in sorted(source for folder in folders for source in folder.glob("*.py")):
        digest.update(source.read_bytes())
    return str(Path(base or here / "__pycache__") / f"kernels-{digest.hexdigest()[:16]}")
