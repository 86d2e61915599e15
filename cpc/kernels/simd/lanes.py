"""A number type for kernels that holds many draws at once, and so lives in vector registers.

Left to itself, the compiler vectorises one loop at a time and goes through memory between them. LLVM lowers this type
to whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 32
CHAINS = 8
"""The width of the narrow lanes, each of which holds one Markov chain."""
FEW = 4
"""The width of the narrowest lanes, each of which holds one segment."""
SINGLES = 64
"""The width of the lanes in single precision, each of which holds one particle."""

Lanes = Any
"""For annotations: it exists only in compiled code."""

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, name: str, width: int = WIDTH, number: Any = types.float64) -> None:
        super().__init__(name)
        self.width, self.number = width, number

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.width)


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _accessors(lanes: _LanesType) -> tuple[Any, Any, Any]:
    @intrinsic
    def broadcast(_: Any, number: Any) -> Any:
        """The same number in every lane."""
        return lanes(number), lambda context, builder, _, values: _as(lanes, context, builder, values[0], number)

    @intrinsic
    def load(_: Any, array: Any, row: Any) -> Any:
        """`array[row]`, where the last axis has an element for each lane."""

        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _address(context, builder, signature, values, lanes.vector)[0]
            return builder.load(pointer, align=4, typ=lanes.vector)

        return lanes(array, row), code

    @intrinsic
    def store(_: Any, array: Any, row: Any, value: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
            builder.store(values[2], _address(context, builder, signature, values, lanes.vector)[0], align=4)

        return types.void(array, row, lanes), code

    return broadcast, load, store


broadcast, load, store = _accessors(_LANES)
for_chains, load_chains, store_chains = _accessors(_LanesType("chains", CHAINS))
for_few, load_few, store_few = _accessors(_LanesType("few", FEW))
for_singles, load_singles, store_singles = _accessors(_LanesType("singles", SINGLES, types.float32))


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """From `array[index]` on along the last axis, with zeros beyond its end."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, count = _place(context, builder, signature, values)
        spare = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(pointer, align=8, typ=_DOUBLES), spare)
            with partial:
                masked = _call(
                    builder, "llvm.masked.load", _DOUBLES, pointer, _INDEX(8), _first(builder, count), _DOUBLES(None)
                )
                builder.store(masked, spare)
        return builder.load(spare)

    return _LANES(array, index), code


@intrinsic
def write(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """To `array[index]` on along the last axis, as far as its end."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, count = _place(context, builder, signature, values)
        with builder.if_else(builder.icmp_signed(">=", count, count.type(WIDTH)), likely=True) as (whole, partial):
            with whole:
                builder.store(values[2], pointer, align=8)
            with partial:
                _call(
                    builder, "llvm.masked.store", ir.VoidType(), values[2], pointer, _INDEX(8), _first(builder, count)
                )

    return types.void(array, index, _LANES), code


@intrinsic
def across(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, _fold(builder, values[0], builder.fadd), lanes.number, types.float64)

    return types.float64(lanes), code


@intrinsic
def highest(_: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _fold(builder, values[0], lambda first, second: _larger(builder, first, second))

    return types.float64(_LANES), code


def elementwise(emit: Callable[..., Any]) -> Any:
    """A function of floats or lanes, from one that emits its instructions. Floats are spread to match lanes."""

    def typed(*kinds: Any) -> Any:
        result = _lanes_among(*kinds) or types.float64

        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_as(result, context, builder, *pair) for pair in zip(values, kinds, strict=True)))

        return result(*kinds), code

    # Numba reads the number of arguments off the signature.
    by_count = {1: lambda _, x: typed(x), 2: lambda _, x, y: typed(x, y), 4: lambda _, x, y, a, b: typed(x, y, a, b)}
    return intrinsic(by_count[emit.__code__.co_argcount - 1])


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


larger = elementwise(_larger)


@elementwise
def where_less(builder: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), then, otherwise)


@elementwise
def root(builder: Any, lanes: Any) -> Any:
    return _call(builder, "llvm.sqrt", lanes.type, lanes)


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    """Lowered directly: an overload would compile a function for each pair of types."""

    def result(x: Any, y: Any) -> Any:
        return _lanes_among(x, y)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = (_as(signature.return_type, context, builder, *pair) for pair in pairs)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda context: result)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(operation, *kinds)(code)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _as(wanted: Any, context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _LanesType):
        return value
    value = context.cast(builder, value, kind, wanted.number if isinstance(wanted, _LanesType) else wanted)
    if not isinstance(wanted, _LanesType):
        return value
    first = builder.insert_element(wanted.vector(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, wanted.width)(None))


def _first(builder: Any, count: Any) -> Any:
    """A mask of so many lanes, fewer than all."""
    whole = ir.IntType(WIDTH)
    bits = builder.sub(builder.shl(whole(1), builder.trunc(count, whole)), whole(1))
    return builder.bitcast(bits, ir.VectorType(ir.IntType(1), WIDTH))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """One of LLVM's own functions on lanes."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    vector = arguments[0].type if isinstance(result, ir.VoidType) else result
    suffix = f".v{vector.count}{vector.element.intrinsic_name}" + (".p0" if "masked" in name else "")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name + suffix), arguments)


def _fold(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := lanes.type.count // 2) > 0:
        halves = (ir.VectorType(_INDEX, half)(list(range(first, first + half))) for first in (0, half))
        lanes = combine(*(builder.shuffle_vector(lanes, lanes, picks) for picks in halves))
    return builder.extract_element(lanes, _INDEX(0))


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    pointer, count = _address(context, builder, signature, values, ir.DoubleType())
    return builder.bitcast(pointer, _DOUBLES.as_pointer()), count


def _address(context: Any, builder: Any, signature: Any, values: Any, element: Any) -> tuple[Any, Any]:
    """Of `array[index]`, and how many elements there are from it to the end of the index's last axis."""
    (kind, index_kind), (array, index) = signature.args[:2], values[:2]
    is_tuple = isinstance(index_kind, types.BaseTuple)
    pairs = (
        list(zip(cgutils.unpack_tuple(builder, index), index_kind, strict=True)) if is_tuple else [(index, index_kind)]
    )
    number, is_vector = getattr(element, "element", element), isinstance(element, ir.VectorType)
    if (kind.layout, context.get_data_type(kind.dtype), kind.ndim) != ("C", number, len(pairs) + is_vector):
        raise TypeError("Lanes need a contiguous array of their own precision, and an index for each axis.")
    array, offset = context.make_array(kind)(context, builder, array), context.get_constant(types.intp, 0)
    for length, pair in zip(cgutils.unpack_tuple(builder, array.shape), pairs, strict=False):
        position = context.cast(builder, *pair, types.intp)
        offset, left = builder.add(builder.mul(offset, length), position), builder.sub(length, position)
    return builder.gep(builder.bitcast(array.data, element.as_pointer()), [offset]), left
