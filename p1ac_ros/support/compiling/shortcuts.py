"""Sparing Numba the work that no kernel's machine code depends on.

This reaches into Numba's internals, so only a worker imports it, and only in a known release.
"""

import functools
from typing import Any

import numba
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.codegen import JITCodeLibrary
from numba.core.lowering import BaseLower
from numba.core.registry import cpu_target
from numba.core.runtime.context import NRTContext

from p1ac_ros.support.compiling.cached_kernel import KERNELS


def take_shortcuts() -> None:
    _finish_only_kernels()
    _search_only_arrays_for_references()
    _remember_operators()


def _finish_only_kernels() -> None:
    """Helpers, Numba's own among them, are linked into their callers. They need neither wrappers
    nor machine code of their own."""

    class Library(JITCodeLibrary):  # type: ignore[misc]
        is_helper, has_loop = False, True

        def _optimize_functions(self, module: Any) -> None:
            # Numba sets up LLVM's passes anew for every function, even one that is only declared.
            super()._optimize_functions(_Definitions(module))

        def _optimize_final_module(self) -> None:
            if self.has_loop or not self.is_helper:  # the others gain only once they are inlined
                super()._optimize_final_module()

        def _finalize_final_module(self) -> None:
            if self.is_helper:
                self._finalize_dynamic_globals()
                self._finalized = True
            else:
                super()._finalize_final_module()

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0 if self.is_helper else int(super().get_pointer_to_function(name))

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
    codegen._library_class = Library
    codegen.set_env = lambda *_: None  # only code that runs has a use for its environment


def _search_only_arrays_for_references() -> None:
    """At each assignment Numba emits code that takes a tuple apart, to look for arrays in it."""

    @functools.cache
    def has_references(kind: Any) -> bool:
        return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())

    def references(self: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            return [(kind, builder.extract_value(value, 0))]
        return search(self, builder, kind, value) if has_references(kind) else []

    search, NRTContext.get_meminfos = NRTContext.get_meminfos, references


def _remember_operators() -> None:
    """Numba tries every meaning of + for each sum, in each round of its type inference."""
    context, known = cpu_target.typing_context, dict[Any, Any]()
    resolve = context.resolve_function_type

    def remembering(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(function, "__module__", "") != "_operator":
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    context.resolve_function_type = remembering


class _Definitions:
    """An LLVM module, without the functions that it only declares."""

    def __init__(self, module: Any) -> None:
        vars(self)["_module"] = module

    @property
    def functions(self) -> list[Any]:
        return [each for each in self._module.functions if not each.is_declaration]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._module, name, value)
