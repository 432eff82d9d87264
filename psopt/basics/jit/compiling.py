"""Turns a loop into an object file that needs nothing of Numba.

Numba would optimize each function that a loop calls, make machine code of it, and then do both again in each of its
callers. Here it only translates, and LLVM sees the whole loop once. That uses private names, so any failure means no
more than that the loop runs under Numba's own dispatcher.
"""

import contextlib
import dis
import functools
import logging
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba

from psopt.basics.jit import dispatching, linking
from psopt.basics.jit.kinds import Kind, Unsupported
from psopt.basics.jit.sources import Source
from psopt.basics.jit.store import Code
from psopt.basics.memory import no_collection

logger = logging.getLogger("psopt.compile")

NO_CODE = Code(b"", (numba.__version__,))
"""Stored in place of code, so that each version of Numba is tried once."""

_helpers: dict[Any, Any] = {}


def machine_code(source: Source, kinds: Kind, entry: str) -> Code:
    """`kinds` are those of the arguments from Python, or the signature of a C function."""
    if not isinstance(kinds, str):
        dispatching.announce()
    try:
        with _translating_only() as context, no_collection():
            return _emitted(context, _translated(context, source, kinds, entry), entry)
    except Exception:
        logger.debug("%s needs Numba's dispatcher.", source.function.__qualname__, exc_info=True)
        return NO_CODE


def _translated(context: Any, source: Source, kinds: Kind, entry: str) -> Any:
    from numba.core import sigutils

    from psopt.basics.jit import entries

    entries.check_layout()
    function, module = _bare(source), context.create_module(entry)
    if isinstance(kinds, str):
        signature = sigutils.normalize_signature(kinds)
        function.compile(signature[1](*signature[0]))
        entries.add_c_entry(context, module, compiled := function.overloads[signature[0]], entry)
    else:
        function.compile(arguments := tuple(map(entries.numba_type, kinds)))
        entries.PythonEntry(context, module, entry).build(compiled := function.overloads[arguments], kinds)
    library = context.codegen().create_library(entry)
    library.add_ir_module(module)
    library.add_linking_library(compiled.library)
    library.finalize()
    # Left to choose, LLVM would optimize the loop, put it into its entry, and optimize it again.
    library._final_module.get_function(compiled.fndesc.mangled_name).add_function_attribute("alwaysinline")
    return library._final_module


@functools.cache
def _bare(source: Source) -> Any:
    """With no runtime for memory, and so with no counting of references."""
    from psopt.basics.jit.shortcuts import Compiler

    if any(step.opname == "RAISE_VARARGS" for step in dis.get_instructions(source.function)):
        raise Unsupported
    return dispatching.jitted(source, _nrt=False, no_cpython_wrapper=True, pipeline_class=Compiler)


@contextlib.contextmanager
def _translating_only() -> Iterator[Any]:
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    from psopt.basics.jit.shortcuts import remembering_calls

    with global_compiler_lock:
        context = cpu_target.target_context
        context.refresh()
        generator = context.codegen()
        changes = {"_library_class": _plain_library(), "set_env": lambda name, environment: None}
        # Numba's helpers must not be shared with a user's functions, which count references and these do not.
        shared, context.cached_internal_func = context.cached_internal_func, _helpers
        vars(generator).update(changes)
        try:
            with dispatching.callees_from(_bare), remembering_calls():
                yield context
        finally:
            context.cached_internal_func = shared
            for name in changes:
                delattr(generator, name)


@functools.cache
def _plain_library() -> type:
    from numba.core.codegen import JITCodeLibrary

    class PlainLibrary(JITCodeLibrary):
        """Holds a function as it was translated."""

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    return PlainLibrary


def _emitted(context: Any, module: Any, entry: str) -> Code:
    generator = context.codegen()
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"
    for function in module.functions:
        function.add_function_attribute("nounwind")  # The linker then has no tables of frames to register.
    tuning = llvm.create_pipeline_tuning_options(3)
    # Most inner loops are short. Unrolled, they take longer to compile, and a tenth longer to run.
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(generator._tm, tuning)
    builder.getModulePassManager().run(module, builder)
    module.verify()
    values = (*module.functions, *module.global_variables)
    symbols = [value.name for value in values if value.is_declaration and not value.name.startswith("llvm.")]
    if missing := [name for name in symbols if not linking.symbol_address(name)]:
        raise Unsupported(*missing)
    if any(value.name.startswith("numba.dynamic") for value in values):  # An address in this process.
        raise Unsupported
    return Code(generator._tm.emit_object(module), tuple(symbols))
