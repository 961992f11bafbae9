"""Compiling with numba. This is the only module that imports it, apart from `codegen`.

It reads numba's internals, which is why pyproject.toml caps numba's version.
"""

import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numba
from llvmlite import binding
from numba.core import serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from nearsift.hashing.jit import codegen
from nearsift.hashing.jit.loader import MachineCode

Function = Callable[..., Any]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"
#: Optimising each step of a longer chain by itself would add a third to the search kernel's time.
_HIGHEST_OPTIMISED = 5
#: Keeps the steps alive. numba's type of a function holds only a weak reference to it.
_steps: list[Any] = []


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Keeps a step as LLVM's intermediate code, which its callers copy.

    numba would also make machine code of each step, with all the steps that it calls. That code
    would never run, and making it takes a fifth of the time.
    """

    _final_module: Any
    #: The length of the longest chain of steps that starts with this one.
    height = 1

    def _finalize_final_module(self) -> None:
        self._finalized = True
        variables = self._get_module_for_linking().global_variables
        # numba still stores an address in the variable for the step's environment.
        names = [each.name for each in variables if each.name.startswith(_ENVIRONMENT_PREFIX)]
        definitions = (f'@"{name}" = common global ptr null' for name in names)
        self._final_module = binding.parse_assembly("\n".join(definitions))
        super()._finalize_final_module()

    def _optimize_final_module(self) -> None:
        """A step high above the inner loops is left to its kernel, which optimises it anyway."""
        callees = (each for each in self._linking_libraries if isinstance(each, _StepLibrary))
        self.height = 1 + max((each.height for each in callees), default=0)
        if self.height <= _HIGHEST_OPTIMISED:
            super()._optimize_final_module()


class _StepCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Function) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def dispatcher(function: Function, options: Mapping[str, object]) -> Any:
    return numba.njit(**options, **_OPTIONS)(function)


def step_type(function: Function, options: Mapping[str, bool]) -> Any:
    """Compiled code needs no wrapper for Python, and each would take time to compile."""
    step = dispatcher(
        function, {**options, "no_cpython_wrapper": True, "pipeline_class": _StepCompiler}
    )
    _steps.append(step)
    return numba.typeof(step)


def intrinsic_type(name: str) -> Any:
    generated = intrinsic(getattr(codegen, name))
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(generated)


def compile_for(kernel: Any, arguments: tuple[Any, ...]) -> tuple[Function, MachineCode]:
    """Compile a dispatcher for these arguments. Return the function, and what to cache of it."""
    types = tuple(map(kernel.typeof_pyval, arguments))
    with global_compiler_lock:
        function: Function = kernel.compile(types)
        result = kernel.overloads[types]
        if result.library.has_dynamic_globals:
            raise TypeError(f"{kernel.__name__} holds an address, so it cannot be cached")
        module = result.library._final_module
        code = MachineCode(
            object_file=result.library._get_compiled_object(),
            entry_symbol=result.fndesc.llvm_cpython_wrapper_name,
            environment_symbol=result.fndesc.env_name,
            constants=serialize.dumps(result.environment.consts),
            external_symbols=[
                each.name
                for each in (*module.functions, *module.global_variables)
                if each.is_declaration and not each.name.startswith("llvm.")
            ],
            for_numba=serialize.dumps(result._replace(type_annotation="")._reduce()),
        )
    return function, code


def load(code: MachineCode) -> Function:
    """Load cached code as numba itself would. This is slower than `loader`, and works anywhere."""
    with global_compiler_lock:
        context = cpu_target.target_context
        context.refresh()
        result = CompileResult._rebuild(context, *pickle.loads(code.for_numba))
    function: Function = result.entry_point
    return function
