"""Stand-ins for compiled functions. They import numba only when there is something to compile."""

import functools
import threading
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import Any

import numpy as np

from nearsift.hashing.jit import cache

Function = Callable[..., Any]

#: The name in the cache of each kernel that this process has loaded or compiled.
loaded: list[str] = []

_SCALARS = (bool, int, float, np.generic)
_lock = threading.RLock()


def _compiler() -> ModuleType:
    from nearsift.hashing.jit import compiler

    return compiler


class Step:
    """numba reads `_numba_type_` when it meets a step in the code that it is compiling."""

    def __init__(self, function: Function, **options: bool) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._options = options

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return _compiler().step_type(self.function, self._options)

    @functools.cached_property
    def dispatcher(self) -> Any:
        """numba's own wrapper of the function, which compiles it afresh and caches nothing."""
        return _compiler().dispatcher(self.function, self._options)

    def __call__(self, *arguments: Any) -> Any:
        """Tests call steps from Python."""
        return self.dispatcher(*arguments)


class Intrinsic:
    """A machine operation, which the function of this name in `codegen` generates."""

    def __init__(self, name: str) -> None:
        self._name = name

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return _compiler().intrinsic_type(self._name)

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"{self._name} can be called only from compiled code")


class Kernel(Step):
    """Runs the machine code that was compiled for the types of its arguments."""

    def __init__(self, function: Function) -> None:
        super().__init__(function)
        self._by_key: dict[Hashable, Function] = {}
        self._by_signature: dict[str, Function] = {}

    def __call__(self, *arguments: Any) -> Any:
        key = _key(arguments)
        compiled = self._by_key.get(key)
        if compiled is None:
            compiled = self._by_key[key] = self._specialise(arguments)
        return compiled(*arguments)

    def _specialise(self, arguments: tuple[Any, ...]) -> Function:
        signature = _signature(arguments)
        with _lock:
            if signature not in self._by_signature:
                self._by_signature[signature] = self._load_or_compile(signature, arguments)
            return self._by_signature[signature]

    def _load_or_compile(self, signature: str, arguments: tuple[Any, ...]) -> Function:
        from nearsift.hashing.jit import loader

        if not cache.covers(self.function):
            return self.dispatcher  # type: ignore[no-any-return]
        name = cache.name_of(self.function, signature)
        compiled: Function
        if (stored := cache.read(name)) is not None:
            code = loader.MachineCode.decode(stored)
            compiled = loader.load(code, self.function) or _compiler().load(code)
        else:
            compiled, code = _compiler().compile_for(self.dispatcher, arguments)
            cache.write(name, code.encode())
        loaded.append(name)
        return compiled


def _key(values: tuple[Any, ...]) -> Hashable:
    """Tell types apart as finely as `_signature` does, or more, in a tenth of its time."""
    key: list[object] = []
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            key += (value.dtype, value.ndim, value.flags.num)
        elif kind is int:
            key.append(value >= 2**63)
        elif isinstance(value, tuple):
            key += (kind, _key(value))
        else:
            key.append(kind)
    return tuple(key)


def _signature(value: Any) -> str:
    """Describe all that numba's type of a value depends on. Machine code checks none of it."""
    if type(value) is np.ndarray:
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        access = "writable" if flags.writeable else "read-only"
        return f"array({value.dtype!r}, {value.ndim}, {layout}, {access}, {flags.aligned})"
    if isinstance(value, tuple):
        kind = type(value)
        return f"{kind.__module__}.{kind.__qualname__}({', '.join(map(_signature, value))})"
    if isinstance(value, _SCALARS) and not isinstance(value, np.flexible):
        return np.asarray(value).dtype.name
    raise TypeError(f"a kernel takes arrays, numbers and tuples, not {type(value).__name__}")
