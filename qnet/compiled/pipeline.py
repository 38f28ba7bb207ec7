"""Changes to numba's compiler that let kernels be built from many small functions for free.

They reach below numba's documented interface, so the package bounds its version from above.
"""

from functools import partial
from typing import Any

from llvmlite import binding as llvm
from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.datamodel import ArgPacker
from numba.core.datamodel.models import OpaqueModel
from numba.core.typed_passes import AnnotateTypes


@register_pass(mutates_CFG=False, analysis_only=False)
class _ForwardIndices(LoweringPass):
    """A computed index never counts from the end, so no access pays for the test. `a[-1]` works."""

    _name = "qnet_forward_indices"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for node, signature in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", None) == "getitem"
            if is_access and isinstance(signature.args[0], types.Array):
                array, index, *rest = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, _unsigned(index), *rest))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.UniTuple) and isinstance(index.dtype, types.Integer):
        return types.UniTuple(types.uintp, index.count)
    return types.uintp if isinstance(index, types.Integer) else index


class _Whole(OpaqueModel):
    """A named tuple as one argument. numba would take it apart at each call, into hundreds."""

    def __init__(self, models: Any, kind: Any) -> None:
        super().__init__(models, kind)
        self.be_type = models.lookup(kind).get_value_type()


class _ArgumentModels:
    def __init__(self, models: Any) -> None:
        self._models = models

    def lookup(self, kind: Any) -> Any:
        whole = isinstance(kind, types.BaseNamedTuple)
        # The exact solvers' kernels were measured to compile more slowly this way.
        whole = whole and not kind.instance_class.__module__.startswith("qnet.exact.")
        return _Whole(self._models, kind) if whole else self._models.lookup(kind)


class _Library(JITCodeLibrary):
    """numba would optimise each function in full, and then the whole of them twice more."""

    has_short_loops = False  # over a few items, unrolling only slows them, and their compilation

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        tuning = llvm.create_pipeline_tuning_options(speed_level=0)
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes = llvm.create_new_function_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        for function in (each for each in module.functions if not each.is_declaration):
            passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_unrolling = tuning.loop_interleaving = not self.has_short_loops
        tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _ShortLoopsLibrary(_Library):
    has_short_loops = True


class _SourceLibrary(_Library):
    """Code that is only ever inlined, so it is optimised once, inside its kernel.

    numba would optimise it and make machine code at every level of the call tree, which takes
    several times as long.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
            if not function.is_declaration:
                function.linkage = "available_externally"


class KernelCompiler(CompilerBase):
    library: type[_Library] = _Library

    def define_pipelines(self) -> list[Any]:
        context = self.state.targetctx  # a copy, for this function alone
        context.get_arg_packer = partial(ArgPacker, _ArgumentModels(context.data_model_manager))
        self.state.library = self.library(context.codegen(), self.state.func_id.func_qualname)
        if self.library is not _SourceLibrary:
            self.state.library.enable_object_caching()
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ForwardIndices, AnnotateTypes)
        passes.finalize()
        return [passes]


class ShortLoopsCompiler(KernelCompiler):
    library = _ShortLoopsLibrary


class InlineCompiler(KernelCompiler):
    library = _SourceLibrary
