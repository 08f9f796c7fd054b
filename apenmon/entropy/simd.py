"""A short vector type for kernels, with arithmetic, comparisons and a few bit operations.

These are LLVM's portable vectors, so the same source becomes AVX-512, AVX2, SSE2 or NEON.
A scalar beside a vector stands for that value in every lane. Nothing checks bounds: the
workspace pads its arrays. Vectors stay inside one kernel and are never passed on.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_WORD, _BYTES = ir.IntType(64), ir.VectorType(ir.IntType(8), 8 * LANES)


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


def _constants(values: Any, bits: int = 64) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(bits), len(values)), list(values))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    value = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _constants([0] * wanted.width, 32))


def _call_llvm(builder: Any, name: str, *vectors: Any, returns: Any = None) -> Any:
    vector = vectors[0].type
    element = str(vector.element).replace("double", "f64")
    kind = ir.FunctionType(returns or vector, [vector] * len(vectors))
    symbol = f"llvm.{name}.v{vector.count}{element}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), vectors)


def _fold(builder: Any, vector: Any) -> Any:
    """The sum of its two halves."""
    half = vector.type.count // 2
    halves = (_constants(range(at, at + half), 32) for at in (0, half))
    return builder.add(*(builder.shuffle_vector(vector, vector, one) for one in halves))


def _emit_llvm(name: str, returns: Any = None) -> Callable:
    return lambda context, builder, _, values: _call_llvm(builder, name, *values, returns=returns)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    pointer = builder.gep(data, [at])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _define_operator(symbol: Any, on_integers: Callable, on_floats: Callable | None = None) -> None:
    @type_callable(symbol)
    def _type(context: Any) -> Callable:
        def typer(left: Any, right: Any) -> _Vector | None:
            if not isinstance(left, _Vector):
                return None
            return (
                _Vector(types.boolean, left.width) if symbol in (operator.le, operator.lt) else left
            )

        return typer

    @lower_builtin(symbol, _Vector, _Vector)
    @lower_builtin(symbol, _Vector, types.Number)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        emit = on_floats if on_floats and left.dtype == types.float64 else on_integers
        return emit(builder, values[0], _as_vector(context, builder, values[1], right, left))


_define_operator(operator.add, ir.IRBuilder.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define_operator(operator.and_, ir.IRBuilder.and_)
_define_operator(operator.xor, ir.IRBuilder.xor)
_define_operator(operator.lshift, ir.IRBuilder.shl)
_define_operator(operator.rshift, ir.IRBuilder.ashr)
_define_operator(operator.lt, lambda builder, left, right: builder.icmp_signed("<", left, right))
_define_operator(
    operator.le,
    lambda builder, left, right: builder.icmp_signed("<=", left, right),
    lambda builder, left, right: builder.fcmp_ordered("<=", left, right),
)


def _primitive(definition: Any) -> Callable[..., Any]:
    """Kernels call a primitive without its first argument."""
    return intrinsic(prefer_literal=True)(definition)


@_primitive
def load(typing: Any, array: Any, at: Any, width: Any) -> Any:
    """`array[at : at + width]`, where the width is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    vector = _Vector(array.dtype, width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, array, values[0], values[1], vector), align=1
        )

    return vector(array, types.intp, width), emit


@_primitive
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    """Write `vector` to `array[at:]`. Integers are truncated to the array's own width."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = values[2]
        if array.dtype.bitwidth < vector.dtype.bitwidth:
            narrow = ir.VectorType(ir.IntType(array.dtype.bitwidth), vector.width)
            value = builder.trunc(value, narrow)
        target = _Vector(array.dtype, vector.width)
        builder.store(
            value, _address(context, builder, array, values[0], values[1], target), align=1
        )

    return types.void(array, types.intp, vector), emit


@_primitive
def lane_numbers(typing: Any, width: Any) -> Any:
    """0, 1 … `width` − 1, where the width is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = range(width.literal_value)
    return _Vector(types.int64, len(lanes))(width), lambda *_: _constants(lanes)


@_primitive
def lane(typing: Any, vector: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, types.intp), emit


@_primitive
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    vector = chosen if isinstance(chosen, _Vector) else _Vector(types.int64, mask.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            _as_vector(context, builder, values[1], chosen, vector),
            _as_vector(context, builder, values[2], otherwise, vector),
        )

    return vector(mask, chosen, otherwise), emit


@_primitive
def magnitude(typing: Any, vector: Any) -> Any:
    def negate_negatives(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), zeros = values, ir.Constant(values[0].type, None)
        return builder.select(builder.icmp_signed("<", value, zeros), builder.neg(value), value)

    is_float = vector.dtype == types.float64
    return vector(vector), _emit_llvm("fabs") if is_float else negate_negatives


def _define_choice(comparison: str) -> Callable[..., Any]:
    def definition(typing: Any, vector: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = values[0], _as_vector(context, builder, values[1], other, vector)
            kinds = {types.float64: builder.fcmp_ordered, types.uint16: builder.icmp_unsigned}
            compare = kinds.get(vector.dtype, builder.icmp_signed)
            return builder.select(compare(comparison, left, right), left, right)

        return vector(vector, other), emit

    return _primitive(definition)


larger, smaller = _define_choice(">"), _define_choice("<")
"""Lane by lane. Where either is NaN, they give the second."""


def _define_view(dtype: Any) -> Callable[..., Any]:
    def definition(typing: Any, vector: Any) -> Any:
        view = _Vector(dtype, vector.width * vector.dtype.bitwidth // dtype.bitwidth)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(view))

        return view(vector), emit

    return _primitive(definition)


as_bytes, as_halves = _define_view(types.int8), _define_view(types.uint16)
"""The same bits, in lanes of 8, or of 16 without a sign."""


@_primitive
def fetch(typing: Any, array: Any, at: Any) -> Any:
    """`array[at]`, in a form that LLVM does not turn into a gather, which is slower."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.gep(data, [values[1]])
        return builder.load_atomic(pointer, "unordered", array.dtype.bitwidth // 8)

    return array.dtype(array, types.intp), emit


@_primitive
def shortfall(typing: Any, vector: Any, limit: Any) -> Any:
    """How far each lane lies below `limit`, or 0. Both are read without a sign."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limits = _as_vector(context, builder, values[1], limit, vector)
        return _call_llvm(builder, "usub.sat", limits, values[0])

    return vector(vector, limit), emit


@_primitive
def anywhere(typing: Any, mask: Any) -> Any:
    return types.boolean(mask), _emit_llvm("vector.reduce.or", ir.IntType(1))


@_primitive
def any_bit(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _call_llvm(builder, "vector.reduce.or", *values, returns=values[0].type.element)
        return cgutils.is_not_null(builder, lanes)

    return types.boolean(vector), emit


def _count_by_bytes(builder: Any, bitset: Any) -> Any:
    """Count each byte's bits, and leave the last additions to the scalar units, which are idle."""
    counts = _call_llvm(builder, "ctpop", builder.bitcast(bitset, _BYTES))
    memory = cgutils.alloca_once_value(builder, _fold(builder, _fold(builder, counts)))
    words = builder.bitcast(memory, _WORD.as_pointer())
    # Without this empty instruction, and with plain loads, LLVM would make vector work of it again.
    builder.asm(ir.FunctionType(ir.VoidType(), [words.type]), "", "r,~{memory}", [words], True)
    places = (cgutils.gep_inbounds(builder, words, at) for at in range(4))
    octets = reduce(builder.add, [builder.load_atomic(place, "unordered", 8) for place in places])
    halves = octets, builder.lshr(octets, _WORD(8))
    pairs = builder.add(*(builder.and_(half, _WORD(0x00FF_00FF_00FF_00FF)) for half in halves))
    return builder.lshr(builder.mul(pairs, _WORD(0x0001_0001_0001_0001)), _WORD(48))


@_primitive
def count_both(typing: Any, low: Any, high: Any) -> Any:
    """The number of bits in `low`, plus 2**32 times that in `high`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Inlined into a large kernel, the loop around this would run out of registers.
        builder.function.attributes.add("noinline")
        if "+avx512vpopcntdq" in context.codegen().magic_tuple()[2]:
            low, high = (_fold(builder, _call_llvm(builder, "ctpop", one)) for one in values)
            both = builder.add(low, builder.shl(high, _constants([32] * low.type.count)))
            return _call_llvm(builder, "vector.reduce.add", both, returns=_WORD)
        # `high` first, since that frees its registers: the callers go on to use `low`.
        high, low = (_count_by_bytes(builder, bitset) for bitset in reversed(values))
        return builder.add(low, builder.shl(high, _WORD(32)))

    return types.int64(low, high), emit


@_primitive
def total(typing: Any, vector: Any) -> Any:
    """The sum of integer lanes."""
    return types.int64(vector), _emit_llvm("vector.reduce.add", ir.IntType(64))


# Column j of a bitset is bit `j // LANES` of the lane `_LANE_OF[j % LANES]`. In this order,
# moving on by one column mostly swaps whole 256-bit registers, which costs nothing.
_LANE_OF = [place % 4 * 4 + place // 4 for place in range(LANES)]


@_primitive
def one_column(typing: Any, column: Any) -> Any:
    """The bitset that holds this column alone."""
    vector = _Vector(types.int64, LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        place = builder.and_(values[0], word(LANES - 1))
        bit = builder.shl(word(1), builder.udiv(values[0], word(LANES)))
        place, bit = (
            _as_vector(context, builder, one, types.int64, vector) for one in (place, bit)
        )
        in_lane = builder.icmp_signed("==", place, _constants(_LANE_OF))  # its own inverse
        return builder.select(in_lane, bit, _constants([0] * LANES))

    return vector(types.int64), emit


@_primitive
def next_columns(typing: Any, vector: Any) -> Any:
    """A bitset with each column j moved to j + 1."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        turn = _constants([_LANE_OF[place - 1] for place in _LANE_OF], 32)
        turned = builder.shuffle_vector(values[0], values[0], turn)
        return builder.shl(turned, _constants([1] + [0] * (LANES - 1)))

    return vector(vector), emit
