"""Teach Numba the vectors of `vector.py`, and compile a kernel to a self-contained LLVM module.

Numba needs two things for each operator and traced function: its result's type, and its code. Both
come from running the Python function on `Vector` objects, which emit LLVM instructions.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from ruindist.kernels.compiler.vector import (
    F32,
    F64,
    I32,
    I64,
    TRACED,
    Pointer,
    Vector,
    emitting_to,
)

# Python's check for division by zero, and reference counts, would both need Numba's runtime.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "forceinline": True}

_SCALARS = {types.float32: F32, types.float64: F64, types.int32: I32, types.int64: I64}
_NUMBA_SCALARS = {str(kind): scalar for scalar, kind in _SCALARS.items()}
_BINARY = ("add", "sub", "mul", "truediv", "and", "or", "xor", "lshift", "rshift")
_registered: set[Callable[..., Any]] = set()


class VectorType(types.Type):
    def __init__(self, llvm_type: Any) -> None:
        self.llvm_type = llvm_type
        super().__init__(str(llvm_type))


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm_type)


def _llvm_type(kind: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return _SCALARS[kind.dtype].as_pointer()
    return kind.llvm_type if isinstance(kind, VectorType) else _SCALARS[types.unliteral(kind)]


def _numba_type(value: Any) -> Any:
    if value is None:
        return types.none
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_numba_type(item) for item in value])
    if isinstance(value, Pointer):
        return types.CPointer(_NUMBA_SCALARS[str(value.element)])
    return VectorType(value.ir.type) if value.width else _NUMBA_SCALARS[str(value.element)]


def _trace(function: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    """Run a traced function on these LLVM values, emitting its instructions to `builder`."""
    operands = [
        Pointer(value, _SCALARS[kind.dtype]) if isinstance(kind, types.CPointer) else Vector(value)
        for kind, value in zip(kinds, values, strict=True)
    ]
    with emitting_to(builder):
        return function(*operands)


@functools.cache
def _result_type(function: Any, kinds: tuple[Any, ...]) -> Any:
    """Return the Numba type of a traced function's result, by tracing into a scratch module."""
    prototype = ir.FunctionType(ir.VoidType(), [_llvm_type(kind) for kind in kinds])
    scratch = ir.Function(ir.Module(), prototype, "scratch")
    builder = ir.IRBuilder(scratch.append_basic_block())
    return _numba_type(_trace(function, builder, kinds, scratch.args))


def _register(function: Any, implementation: Any, patterns: Sequence[tuple[Any, ...]]) -> None:
    """Let kernels call `function`, with the code that tracing `implementation` emits."""

    class Typing(AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            if function in TRACED or any(isinstance(kind, VectorType) for kind in kinds):
                kinds = tuple(types.unliteral(kind) for kind in kinds)
                return signature(_result_type(implementation, kinds), *kinds)
            return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        result = _trace(implementation, builder, called.args, values)
        if isinstance(result, tuple):
            return context.make_tuple(builder, called.return_type, [item.ir for item in result])
        return context.get_dummy_value() if result is None else result.ir

    infer_global(function)(Typing)
    for pattern in patterns:
        extending.lower_builtin(function, *pattern)(lower)


def _register_operators() -> None:
    pairs = [(VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)]
    for name in _BINARY:
        plain = getattr(operator, f"__{name}__")
        _register(plain, plain, pairs)
        _register(getattr(operator, f"i{name}"), plain, pairs)
    for comparison in (operator.lt, operator.le, operator.gt, operator.ge):
        _register(comparison, comparison, pairs)
    for unary in (operator.neg, operator.invert):
        _register(unary, unary, [(VectorType,)])


_register_operators()


def _parameter_type(kind: Any) -> Any:
    if not isinstance(kind, np.dtype):
        return types.int64 if kind is int else types.float64
    return numba.from_dtype(kind) if kind.names else types.CPointer(numba.from_dtype(kind))


def _entry(callee: str, parameters: Sequence[Any]) -> Any:
    """Return a module whose function `entry` unpacks one word a parameter and calls the kernel."""
    module = ir.Module()
    kinds = [I64 if p is int else F64 if p is float else I64.as_pointer() for p in parameters]
    kernel = ir.Function(module, ir.FunctionType(I64.as_pointer(), kinds), callee)  # returns None
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [I64.as_pointer()]), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    words = [builder.gep(entry.args[0], [I64(index)]) for index in range(len(kinds))]
    typed = (builder.bitcast(word, k.as_pointer()) for word, k in zip(words, kinds, strict=True))
    builder.call(kernel, [builder.load(word) for word in typed]).attributes.add("alwaysinline")
    builder.ret_void()
    return llvm.parse_assembly(str(module))


def to_module(function: Any, parameters: Sequence[Any], helpers: Sequence[Any]) -> Any:
    """Return the optimised LLVM module of a kernel, with `entry` as its only export."""
    for each in set(TRACED) - _registered:
        _register(each, each, [(types.VarArg(types.Any),)])
    for each in set(helpers) - _registered:
        extending.register_jitable(**OPTIONS)(each)
    _registered.update(TRACED, helpers)

    compiled = numba.cfunc(types.void(*map(_parameter_type, parameters)), **OPTIONS)(function)
    # Numba keeps a kernel out of line from its C wrapper, which would cost two calls a tile.
    module = llvm.parse_assembly(compiled.inspect_llvm().replace("noinline", "alwaysinline"))
    module.link_in(_entry(compiled.native_name, parameters))
    _keep_only_entry(module)
    needed = [f.name for f in module.functions if f.is_declaration and "llvm." not in f.name]
    if needed:
        raise TypeError(f"kernel {function.__name__} may not raise or allocate; it calls {needed}")
    return module


def _keep_only_entry(module: Any) -> None:
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != "entry":
            symbol.linkage = "internal"
    machine = llvm.Target.from_triple(module.triple).create_target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
