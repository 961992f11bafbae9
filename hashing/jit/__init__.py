"""How Python functions become machine code.

A *kernel* is a compiled function that Python calls. It releases the GIL and is cached on disk.
A *step* is a compiled function that kernels call.

numba is imported only to compile. Importing it takes longer than the rest of a short command,
so a cached kernel is loaded without it (see `loader`).
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from nearsift.hashing.jit.functions import Kernel, Step

Params = ParamSpec("Params")
Result = TypeVar("Result")

#: Converts to int64 in a kernel, where int() would leave an unsigned value unsigned.
#: Start a counter as signed(0) if it is passed to a step. A literal 0 has a type of its own,
#: which would compile that step a second time.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a function that Python calls. Its arguments must be passed by position."""
    return cast(Callable[Params, Result], Kernel(function))


def inline(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a step into each of its callers.

    A step counts no references to its arrays, because each count is an atomic operation on
    memory that threads share. So it may neither allocate an array nor return one.
    """
    return cast(Callable[Params, Result], Step(function, forceinline=True, _nrt=False))


def subroutine(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a step that is too large, or too rarely run, to be copied into each caller."""
    return cast(Callable[Params, Result], Step(function, _nrt=False))


def allocator(function: Callable[Params, Result]) -> Callable[Params, Result]:
    """Compile a step that returns a new array. Only kernels may call it: a step would leak it."""
    return cast(Callable[Params, Result], Step(function, forceinline=True, _nrt=True))
