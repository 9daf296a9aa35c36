"""Explicit SIMD values for Numba kernels. A *lane* is one element of a vector, and holds one path.

A `@traced` function is plain Python that runs once, at compile time, on `Vector` objects; each
operation emits one LLVM instruction. Kernels call such functions and use the same operators. So
vectorisation does not depend on the optimiser, and rounding is the same on every CPU: LLVM splits a
vector to fit the registers that it has, but never reorders or fuses the arithmetic.

Integers compare as signed, and `>>` shifts in zeros. A scalar operand is broadcast to all lanes.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from llvmlite import ir

WIDTH = 16  # paths that advance together
F32, F64 = ir.FloatType(), ir.DoubleType()
I16, I32, I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)

Function = TypeVar("Function", bound=Callable[..., Any])
TRACED: list[Callable[..., Any]] = []
_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")


def traced(function: Function) -> Function:
    """Make a straight-line function of vectors callable from kernels."""
    TRACED.append(function)
    return function


@contextmanager
def emitting_to(builder: ir.IRBuilder) -> Iterator[None]:
    token = _builder.set(builder)
    try:
        yield
    finally:
        _builder.reset(token)


def _operator(integer: str, real: str = "", swap: bool = False) -> Callable[..., Vector]:
    def apply(self: Vector, other: Any) -> Vector:
        left, right = _alike(other, self) if swap else _alike(self, other)
        return Vector(getattr(_builder.get(), real if left.is_real else integer)(left.ir, right.ir))

    return apply


def _comparison(symbol: str) -> Callable[..., Vector]:
    def apply(self: Vector, other: Any) -> Vector:
        left, right = _alike(self, other)
        builder = _builder.get()
        compare = builder.fcmp_ordered if left.is_real else builder.icmp_signed
        return Vector(compare(symbol, left.ir, right.ir))

    return apply


@dataclass(eq=False)
class Vector:
    """An LLVM vector, or a scalar (of width 0)."""

    ir: Any

    @property
    def width(self) -> int:
        return getattr(self.ir.type, "count", 0)

    @property
    def element(self) -> Any:
        return self.ir.type.element if self.width else self.ir.type

    @property
    def is_real(self) -> bool:
        return self.element in (F32, F64)

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swap=True)
    __truediv__, __rtruediv__ = _operator("", "fdiv"), _operator("", "fdiv", swap=True)
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __le__, __gt__, __ge__ = (_comparison(symbol) for symbol in ("<", "<=", ">", ">="))

    def __invert__(self) -> Vector:
        return Vector(_builder.get().not_(self.ir))

    def __neg__(self) -> Vector:
        builder = _builder.get()
        return Vector(builder.fneg(self.ir) if self.is_real else builder.neg(self.ir))


@dataclass
class Pointer:
    """The start of an array that a kernel was given."""

    ir: Any
    element: Any

    def at(self, index: Any, pointee: Any) -> Any:
        builder = _builder.get()
        address = builder.gep(self.ir, [spread(index, I64, 0).ir])
        return builder.bitcast(address, pointee.as_pointer())


def _shaped(element: Any, width: int) -> Any:
    return ir.VectorType(element, width) if width else element


def _bits(element: Any) -> int:
    return 32 if element == F32 else 64 if element == F64 else element.width


def _alike(*operands: Any) -> list[Vector]:
    """Broadcast the operands to the type and width of the widest."""
    lead = max((x for x in operands if isinstance(x, Vector)), key=lambda x: x.width)
    return [spread(x, lead.element, lead.width) for x in operands]


def spread(value: Any, element: Any, width: int = WIDTH) -> Vector:
    """Broadcast a scalar to every lane, as the given type."""
    kind = _shaped(element, width)
    if not isinstance(value, Vector):
        number = float(value) if element in (F32, F64) else value
        return Vector(ir.Constant(kind, [number] * width if width else number))
    if value.width:
        if value.ir.type != kind:
            raise TypeError(f"cannot mix {value.ir.type} with {kind}")
        return value
    scalar = convert(value, element)
    return shuffle(pack([scalar]), [0] * width) if width else scalar


def convert(value: Vector, element: Any, signed: bool = True) -> Vector:
    """Return the same numbers in another type."""
    if value.element == element:
        return value
    wider = _bits(element) > _bits(value.element)
    if element in (F32, F64):
        name = ("fpext" if wider else "fptrunc") if value.is_real else "sitofp"
    elif value.is_real:
        name = "fptosi"
    else:
        name = ("sext" if signed else "zext") if wider else "trunc"
    return Vector(getattr(_builder.get(), name)(value.ir, _shaped(element, value.width)))


def reinterpret(value: Vector, element: Any) -> Vector:
    """Return the same bits in another type."""
    width = value.width * _bits(value.element) // _bits(element)
    return Vector(_builder.get().bitcast(value.ir, _shaped(element, width)))


def pack(scalars: Sequence[Vector]) -> Vector:
    packed = ir.Constant(ir.VectorType(scalars[0].element, len(scalars)), ir.Undefined)
    for index, scalar in enumerate(scalars):
        packed = _builder.get().insert_element(packed, scalar.ir, I32(index))
    return Vector(packed)


def shuffle(first: Vector, order: Sequence[int], second: Vector | None = None) -> Vector:
    """Return the lanes at `order`, which are numbered through `first` and on into `second`."""
    mask = ir.Constant(ir.VectorType(I32, len(order)), list(order))
    return Vector(_builder.get().shuffle_vector(first.ir, (second or first).ir, mask))


def join(first: Vector, second: Vector) -> Vector:
    return shuffle(first, range(2 * first.width), second)


def saturating_difference(first: Any, second: Vector) -> Vector:
    """Return max(first - second, 0), for unsigned integers."""
    return _intrinsic("usub.sat", *_alike(first, second))


def _intrinsic(name: str, *operands: Vector, flags: Sequence[Any] = ()) -> Vector:
    lead, builder = operands[0], _builder.get()
    suffix = (f"v{lead.width}" if lead.width else "") + lead.element.intrinsic_name
    arguments = [operand.ir for operand in operands] + list(flags)
    kind = ir.FunctionType(lead.ir.type, [argument.type for argument in arguments])
    function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=kind)
    return Vector(builder.call(function, arguments))


def read(array: Any, index: Any, width: int, offset: int = 0) -> Vector:
    """Load `width` consecutive elements, or a scalar if the width is 0."""
    place = array.at(spread(index, I64, 0) + offset, _shaped(array.element, width))
    return Vector(_builder.get().load(place, align=_bits(array.element) // 8))


@traced
def load(array: Any, index: Any) -> Vector:
    return read(array, index, WIDTH)


@traced
def gather(array: Any, places: Vector) -> Vector:
    """Load array[place] for each lane's place."""
    builder = _builder.get()
    lanes = (Vector(builder.extract_element(places.ir, I32(k))) for k in range(places.width))
    return pack([read(array, place, 0) for place in lanes])


def register_lanes(element: Any) -> int:
    """Return how many of these elements fill the widest vector register, that of AVX-512."""
    return 512 // _bits(element)


def _read_up_to(array: Any, start: Any, count: Any, width: int) -> Vector:
    """Load `count` consecutive elements, followed by zeros, and touch no other memory."""
    builder, zeros = _builder.get(), spread(0, array.element, width).ir
    is_read = Vector(ir.Constant(ir.VectorType(I32, width), list(range(width)))) < count
    arguments = [array.at(start, zeros.type), I32(1), is_read.ir, zeros]
    kind = ir.FunctionType(zeros.type, [argument.type for argument in arguments])
    name = f"llvm.masked.load.v{width}{array.element.intrinsic_name}.p0"
    return Vector(builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments))


def _permutation(table: Any, places: Any) -> Any:
    """Return an LLVM function of a vector of each type, which picks the lanes at the places.

    LLVM makes one instruction of it only if the optimiser has not mixed it with other code. So it
    is kept out of line until `lowering` inlines everything.
    """
    module, name = _builder.get().module, f"permute.{table.element.intrinsic_name}"
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(table, [table, places]), name)
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        with emitting_to(builder := ir.IRBuilder(function.append_basic_block())):
            values, order = function.args
            lanes = (builder.extract_element(order, I32(k)) for k in range(places.count))
            builder.ret(pack([Vector(builder.extract_element(values, x)) for x in lanes]).ir)
    return module.globals[name]


@traced
def permute(array: Any, start: Any, count: Any, places: Vector) -> Vector:
    """Load array[start + place] for places below `count`, which is at most `register_lanes`."""
    width, parts = register_lanes(array.element), []
    table = _read_up_to(array, start, count, width).ir
    for first in range(0, places.width, width):
        part = as_wide_as(array, shuffle(places, range(first, first + width))).ir
        parts.append(
            Vector(_builder.get().call(_permutation(table.type, part.type), [table, part]))
        )
    return functools.reduce(join, parts)


@traced
def as_wide_as(array: Any, places: Vector) -> Vector:
    """Return the places as integers with as many bits as the array's elements."""
    return convert(places, ir.IntType(_bits(array.element)), signed=False)


@traced
def store(array: Any, index: Any, value: Vector) -> None:
    if value.element != array.element:
        raise TypeError(f"cannot store {value.ir.type} in an array of {array.element}")
    place = array.at(index, value.ir.type)
    _builder.get().store(value.ir, place, align=_bits(value.element) // 8)


@traced
def store_as(array: Any, index: Any, value: Vector) -> None:
    """Store in the array's own precision."""
    store(array, index, convert(value, array.element))


def array_at(address: Any, element: Any) -> Any:
    return Pointer(_builder.get().inttoptr(address.ir, element.as_pointer()), element)


@traced
def doubles_at(address: Any) -> Any:
    return array_at(address, F64)


@traced
def floats_at(address: Any) -> Any:
    return array_at(address, F32)


@traced
def ints_at(address: Any) -> Any:
    return array_at(address, I32)


@traced
def longs_at(address: Any) -> Any:
    return array_at(address, I64)


@traced
def as_longs(array: Any) -> Any:
    return Pointer(array.at(0, I64), I64)


@traced
def call(entry: Any, arguments: Any) -> None:
    """Run the kernel at the address `entry`, on the packed words at the address `arguments`."""
    builder = _builder.get()
    kind = ir.FunctionType(ir.VoidType(), [I64])
    builder.call(builder.inttoptr(entry.ir, kind.as_pointer()), [arguments.ir])


@traced
def doubles(value: Any) -> Vector:
    """Broadcast a scalar, or convert a vector, to double precision. The next three are alike."""
    return convert(value, F64) if getattr(value, "width", 0) else spread(value, F64)


@traced
def floats(value: Any) -> Vector:
    return convert(value, F32) if getattr(value, "width", 0) else spread(value, F32)


@traced
def ints(value: Any) -> Vector:
    return convert(value, I32) if getattr(value, "width", 0) else spread(value, I32)


@traced
def longs(value: Any) -> Vector:
    return convert(value, I64) if getattr(value, "width", 0) else spread(value, I64)


@traced
def fma(first: Any, second: Any, addend: Any) -> Vector:
    """Return first * second + addend, rounded once."""
    return _intrinsic("fma", *_alike(first, second, addend))


@traced
def where(condition: Vector, chosen: Any, otherwise: Any) -> Vector:
    chosen, otherwise = _alike(chosen, otherwise)
    return Vector(_builder.get().select(condition.ir, chosen.ir, otherwise.ir))


@traced
def maximum(first: Any, second: Any) -> Vector:
    return where(first > second, first, second)


@traced
def minimum(first: Any, second: Any) -> Vector:
    return where(first < second, first, second)


@traced
def magnitude(value: Vector) -> Vector:
    return _intrinsic("fabs", value)


@traced
def square_root(value: Vector) -> Vector:
    return _intrinsic("sqrt", value)


@traced
def load_one(array: Any, index: Any) -> Vector:
    """Load a vector of one lane, so that scalar code can use traced functions."""
    return read(array, index, 1)


@traced
def only_lane(value: Vector) -> Any:
    return Vector(_builder.get().extract_element(value.ir, I32(0)))


@traced
def is_nan(value: Vector) -> Vector:
    return Vector(_builder.get().fcmp_unordered("uno", value.ir, value.ir))


@traced
def equal(first: Vector, second: Any) -> Vector:
    return _comparison("==")(first, second)


@traced
def lane_bits(condition: Vector) -> Any:
    """Return an integer whose bit k is set if the condition holds in lane k."""
    packed = _builder.get().bitcast(condition.ir, ir.IntType(condition.width))
    return convert(Vector(packed), I64, signed=False)


@traced
def all_bits(values: Vector) -> Any:
    """Return the bitwise or of all lanes."""
    while values.width > 1:
        half = values.width // 2
        values = shuffle(values, range(half)) | shuffle(values, range(half, 2 * half))
    return only_lane(values)


@traced
def low_bits(count: Any) -> Any:
    """Return an integer whose lowest `count` bits are set: none if it is negative, and at most 64."""
    return where(count < 64, (spread(1, I64, 0) << maximum(count, 0)) - 1, -1)


@traced
def lowest_bit(bits: Any) -> Any:
    """Return the position of the lowest set bit."""
    return _intrinsic("cttz", bits, flags=[ir.IntType(1)(1)])


@traced
def shifted(array: Any, index: Any) -> Any:
    """Return the array that starts at this index of another."""
    return Pointer(array.at(index, array.element), array.element)


def gather_rows(addresses: Any, size: int, offset: Any = 0) -> tuple[Vector, ...]:
    """Load `size` doubles, a power of two, from `offset` places after each lane's address, and return
    their columns. That takes far fewer instructions than a `gather` for each column."""
    starts = (doubles_at(read(addresses, lane, 0)) for lane in range(WIDTH))
    vectors = [read(start, offset, size) for start in starts]
    while len(vectors) > size:
        vectors = [join(*pair) for pair in zip(vectors[::2], vectors[1::2], strict=True)]
    for _ in range(size.bit_length() - 1):
        pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
        vectors = [shuffle(a, range(odd, 2 * WIDTH, 2), b) for odd in (0, 1) for a, b in pairs]
    return tuple(vectors)


@traced
def bit_count(bits: Any) -> Any:
    """Return the number of set bits."""
    return _intrinsic("ctpop", bits)
