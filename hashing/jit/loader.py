"""Loading a cached kernel without importing numba, which would double a short command's time.

numba compiles a kernel to an object file. The file holds the wrapper that Python calls, and it
needs only numba's three C extensions. So those are loaded alone, and llvmlite links the file to
them. Where that is not known to work, `load` declines and numba loads the same code.
"""

import builtins
import ctypes
import functools
import importlib
import importlib.machinery
import importlib.util
import pickle
import sys
from collections.abc import Callable, Mapping
from typing import Any, Self

import msgspec
from llvmlite import binding

from nearsift.hashing.jit.cache import numba_folder

Function = Callable[..., Any]

# A wrapper calls `numba_unpickle` for constants such as the class ndarray. numba's version of it
# imports numba. This one calls `loads`. A ctypes callback would not do: it swallows a Ctrl-C.
_UNPICKLE = """
@loads = external global i8
declare ptr @PyBytes_FromStringAndSize(ptr, i64)
declare ptr @PyObject_CallOneArg(ptr, ptr)
declare void @Py_DecRef(ptr)

define ptr @unpickle(ptr %data, i32 %size, ptr %checksum) {
    %length = zext i32 %size to i64
    %bytes = call ptr @PyBytes_FromStringAndSize(ptr %data, i64 %length)
    %failed = icmp eq ptr %bytes, null
    br i1 %failed, label %fail, label %load
load:
    %constant = call ptr @PyObject_CallOneArg(ptr @loads, ptr %bytes)
    call void @Py_DecRef(ptr %bytes)
    ret ptr %constant
fail:
    ret ptr null
}
"""
_loads = functools.cache(pickle.loads)


class MachineCode(msgspec.Struct):
    """What the cache holds of a kernel that is compiled for one signature."""

    object_file: bytes
    #: The wrapper that Python calls.
    entry_symbol: str
    #: A pointer that the wrapper reads its Python constants through.
    environment_symbol: str
    #: Those constants, pickled.
    constants: bytes
    #: What the object file needs from outside.
    external_symbols: list[str]
    #: The same kernel in the form that numba loads.
    for_numba: bytes

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return msgspec.msgpack.decode(data, type=cls)

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)


def load(code: MachineCode, source: Function) -> Function | None:
    """Return the compiled form of `source`, or None. Only one thread may call this at a time."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return None
    return _linker().link(code, source)


class _Linker:
    def __init__(self) -> None:
        self._functions = _extension("numba._dynfunc")
        self._symbols = _runtime_symbols(self._functions)
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(opt=0, jit=True)
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(_UNPICKLE), machine)
        self._define({"loads": id(_loads)})
        self._engine.finalize_object()
        self._symbols["numba_unpickle"] = self._engine.get_function_address("unpickle")

    def link(self, code: MachineCode, source: Function) -> Function | None:
        # LLVM ends the process at a symbol that it cannot find, so they are all found first.
        addresses = {name: self._address_of(name) for name in code.external_symbols}
        if not all(addresses.values()):
            return None
        self._define(addresses)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        environment = self._functions.Environment(source.__globals__)
        environment.consts[:] = pickle.loads(code.constants)
        pointer = self._engine.get_global_value_address(code.environment_symbol)
        ctypes.c_void_p.from_address(pointer).value = id(environment)
        entry = self._engine.get_function_address(code.entry_symbol)
        function: Function = self._functions.make_function(
            sys.modules[source.__module__], source.__name__, "", entry, environment, self
        )
        return function

    def _address_of(self, name: str) -> int:
        """Return 0 for a symbol that this process does not have."""
        if name not in self._symbols and hasattr(ctypes.pythonapi, name):
            return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0
        return self._symbols.get(name, 0)

    def _define(self, addresses: Mapping[str, int]) -> None:
        """Give symbols their addresses in this engine alone, where a user's numba cannot see."""
        declarations = "".join(f'@"{name}" = external global i8\n' for name in addresses)
        module = binding.parse_assembly(declarations)
        for name, address in addresses.items():
            if not self._engine.get_global_value_address(name):
                self._engine.add_global_mapping(module.get_global_variable(name), address)


_linker = functools.cache(_Linker)


def _runtime_symbols(functions: Any) -> dict[str, int]:
    """The addresses that numba gives to compiled code, by their names there."""
    helpers = _extension("numba._helperlib")
    memory = _extension("numba.core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    symbols = {"_Py_NoneStruct": id(None)}
    for name, address in (helpers.c_helpers | functions.c_helpers).items():
        symbols[f"numba_{name}"] = address
    for name, address in memory.c_helpers.items():
        symbols[name if name.startswith("_") else f"NRT_{name}"] = address
    for value in vars(builtins).values():
        if isinstance(value, type) and issubclass(value, BaseException):
            symbols[f"PyExc_{value.__name__}"] = id(value)
    return symbols


def _extension(name: str) -> Any:
    """Load one of numba's C extensions, without the packages that it stands in."""
    if "numba" in sys.modules:
        return importlib.import_module(name)
    folder = numba_folder().joinpath(*name.split(".")[1:-1])
    spec = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
    if spec is None:
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)
    module = importlib.util.module_from_spec(spec)
    # A later `import numba` must import it in the usual way. That does not initialise it again.
    sys.modules.pop(name, None)
    return module
