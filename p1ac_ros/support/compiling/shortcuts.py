"""Sparing Numba the work that no kernel's speed depends on.

This reaches into Numba's internals, so only a worker imports it, and only in a known release.
LLVM's passes over a kernel stay as they are: without any one of them, some loop is not vectorized.
"""

import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core import types
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.lowering import BaseLower
from numba.core.postproc import PostProcessor, VariableLifetime
from numba.core.registry import cpu_target
from numba.core.runtime.context import NRTContext
from numba.core.transforms import canonicalize_cfg
from numba.core.typing.npydecl import NumpyRulesArrayOperator

from p1ac_ros.support.compiling.cached_kernel import KERNELS

_WRAPPER = "_ZN7cpython"  # how the name starts of what unpacks a kernel's arguments


def take_shortcuts() -> None:
    _finish_only_kernels()
    _search_only_arrays_for_references()
    _compile_helpers_for_any_number()
    _remember_calls()
    _find_lifetimes_when_asked()
    _keep_no_records()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    is_helper, has_loop = False, True
    _shared_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:  # Numba would set up LLVM's passes for these too
                continue
            if function.name.startswith(_WRAPPER):  # it does little but call Python's functions
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.run(function, self._codegen._pass_builder())
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if self.has_loop or not self.is_helper:  # the others gain only once they are inlined
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.is_helper:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Numba would change a copy, for the sake of code that it runs."""
        self._ensure_finalized()
        if self._shared_module is None:
            self._shared_module = self._final_module
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self.is_helper else int(super().get_pointer_to_function(name))


def _finish_only_kernels() -> None:
    """Helpers, Numba's own among them, are linked into their callers. They need neither wrappers
    nor machine code of their own."""

    def lower_helper_or_kernel(self: Any) -> None:
        function = self.func_ir.func_id.func
        self.library.is_helper = all(kernel.function is not function for kernel in KERNELS)
        self.library.has_loop = bool(compute_cfg_from_blocks(self.func_ir.blocks).loops())
        lower(self)

    lower, wrap = BaseLower.lower, BaseLower.create_cpython_wrapper
    BaseLower.lower = lower_helper_or_kernel
    BaseLower.create_cpython_wrapper = lambda self, *a: self.library.is_helper or wrap(self, *a)
    BaseLower.create_cfunc_wrapper = lambda _: None
    codegen = cpu_target.target_context.codegen()
    codegen._library_class = _Library
    codegen.set_env = lambda *_: None  # only code that runs has a use for its environment


def _search_only_arrays_for_references() -> None:
    """At each assignment Numba emits code that takes a tuple apart, to look for arrays in it."""

    @functools.cache
    def has_references(kind: Any) -> bool:
        return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())

    def references(self: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return [(kind, builder.extract_value(value, 0))]
        return search(self, builder, kind, value) if has_references(kind) else []

    search, NRTContext.get_meminfos = NRTContext.get_meminfos, references


def _compile_helpers_for_any_number() -> None:
    """Numba would compile one again for each constant, which LLVM finds anyway as it inlines."""

    def for_any_number(helper: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if helper.dispatcher.targetoptions.get("forceinline"):
            arguments = tuple(
                each.literal_type if isinstance(each, types.IntegerLiteral) else each
                for each in arguments
            )
        return resolve(helper, context, arguments, keywords)

    resolve, types.Dispatcher.get_call_type = types.Dispatcher.get_call_type, for_any_number


def _remember_calls() -> None:
    """Numba tries every meaning of + for each sum, in each round of its type inference and again
    as it emits the code. It also compiles its own functions anew for each caller's options."""

    def remembering(resolve: Any) -> Any:
        known = dict[Any, Any]()

        def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
            if keywords:
                return resolve(function, context, arguments, keywords)
            if (key := (function, *arguments)) not in known:
                known[key] = resolve(function, context, arguments, keywords)
            return known[key]

        return remembered

    def only_for_arrays(template: Any, arguments: Any, keywords: Any) -> Any:
        """It would search NumPy's loops for two numbers too, and then refuse them."""
        are_numbers = all(isinstance(each, types.Number | types.Boolean) for each in arguments)
        return None if are_numbers else search(template, arguments, keywords)

    for kind in (types.BaseFunction, types.Dispatcher):
        kind.get_call_type = remembering(kind.get_call_type)
    search, NumpyRulesArrayOperator.generic = NumpyRulesArrayOperator.generic, only_for_arrays


def _find_lifetimes_when_asked() -> None:
    """After most passes, Numba works out which variables each block starts with. Only generators
    and object mode need that."""

    def run_lazily(self: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
        if emit_dels or self.func_ir.is_generator:
            run(self, emit_dels, extend_lifetimes)
        else:
            self.func_ir.blocks = canonicalize_cfg(self.func_ir.blocks)
            self.func_ir.variable_lifetime = VariableLifetime(self.func_ir.blocks)
            self.func_ir.generator_info = None

    run, PostProcessor.run = PostProcessor.run, run_lazily


def _keep_no_records() -> None:
    """Of each pass and each call to LLVM, which only Numba's profiler reads."""

    def run_pass(manager: Any, _index: int, each: Any, state: Any) -> None:
        each.analysis = manager._analysis
        each.run_pass(state)

    PassManager._runPass = run_pass
    llvm.ffi.lib._lock._cblist.clear()
