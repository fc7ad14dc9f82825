"""Each private part of Numba that the compiler leans on. A renamed override would go unnoticed."""

import functools
import importlib
import inspect

import numba
import pytest

from diskgraph_engine.compiler import backend, routines

PARAMETERS = {
    "caching:NullCache.load_overload": "self sig target_context",
    "caching:NullCache.save_overload": "self sig cres",
    "callconv:CPUCallConv.call_function": "self builder callee resty argtys args attrs",
    "callconv:CPUCallConv.get_function_type": "self restype argtypes",
    "callconv:CPUCallConv.return_status_propagate": "self builder status",
    "callconv:CPUCallConv.return_user_exc": "self builder exc exc_args loc func_name",
    "cgutils:raw_memmove": "builder dst src count itemsize align",
    "codegen:CPUCodegen._function_pass_manager": "self kwargs",
    "codegen:CPUCodegen._module_pass_manager": "self kwargs",
    "codegen:CPUCodegen.magic_tuple": "self",
    "codegen:JITCodeLibrary._finalize_final_module": "self",
    "codegen:JITCodeLibrary._optimize_final_module": "self",
    "codegen:JITCodeLibrary._optimize_functions": "self ll_module",
    "codegen:JITCodeLibrary.serialize_using_object_code": "self",
    "compiler:CompileResult._rebuild": "target_context libdata fndesc env signature objectmode "
    "lifted typeann reload_init referenced_envs",
    "compiler:CompileResult._reduce": "self",
    "compiler:CompilerBase.define_pipelines": "self",
    "compiler:compile_extra": "typingctx targetctx func args return_type flags locals library "
    "pipeline_class",
    "config:reload_config": "",
    "runtime:rtsys.initialize": "ctx",
    "typing.context:BaseContext.resolve_overload": "self key cases args kws allow_ambiguous "
    "unsafe_casting exact_match_required",
}

# Where Numba sets or calls what we read, replace or override.
MENTIONS = [
    ("codegen:CPUCodeLibrary.__init__", "self._final_module ="),
    ("codegen:CPUCodeLibrary._finalize_final_module", "self._finalized = True"),
    ("codegen:CPUCodeLibrary.add_llvm_module", "self._optimize_functions("),
    ("codegen:CPUCodeLibrary.finalize", "self._finalize_final_module()"),
    ("codegen:CPUCodeLibrary.finalize", "self._optimize_final_module()"),
    ("codegen:CPUCodegen", "self._data_layout ="),
    ("codegen:CodeLibrary.__init__", "self._codegen ="),
    ("decorators:_jit", "config.DISABLE_JIT"),
    ("dispatcher:Dispatcher._compile_for_args", "self.compile("),
    ("dispatcher:Dispatcher.compile", "self._cache.load_overload("),
    ("dispatcher:Dispatcher.compile", "self._cache.save_overload("),
]


def part_of_numba(name):
    module, path = name.split(":")
    module = importlib.import_module(f"numba.core.{module}")
    return functools.reduce(getattr, path.split("."), module)


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_function_has_the_parameters_that_we_pass(name):
    assert " ".join(inspect.signature(part_of_numba(name)).parameters) == PARAMETERS[name]


@pytest.mark.parametrize(("name", "text"), MENTIONS)
def test_numba_still_uses_what_we_replace(name, text):
    assert text in inspect.getsource(part_of_numba(name))


@pytest.mark.parametrize(
    "flag", ["error_model", "forceinline", "no_cfunc_wrapper", "no_compile", "release_gil"]
)
def test_a_compiler_flag_exists(flag):
    assert flag in numba.core.compiler.Flags.options


@pytest.mark.parametrize(
    "ours",
    [backend._Cache, routines._Pipeline, routines._EntryLibrary, routines._RoutineLibrary],
)
def test_every_override_is_in_the_table(ours):
    known = {name.rpartition(".")[2] for name in PARAMETERS} | {"__init__", "_variant"}
    classes = [cls for cls in ours.__mro__ if cls.__module__.startswith("diskgraph")]
    assert {n for cls in classes for n, v in vars(cls).items() if callable(v)} <= known


def test_the_layout_of_a_raised_exception():
    """`standalone` reads its first two fields, and knows two codes of success."""
    callconv = numba.core.callconv
    assert [str(field) for field in callconv.excinfo_t.elements[:2]] in (
        ["i8*", "i32"],
        ["ptr", "i32"],
    )
    assert (callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant) == (0, -2)
