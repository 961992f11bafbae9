"""The LLVM code of each operation in `hashing.intrinsics`, in the form of a numba intrinsic."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_INT128 = ir.IntType(128)
_LANES = 64
_FLAGS = ir.VectorType(ir.IntType(1), _LANES)
_BYTES = ir.VectorType(ir.IntType(8), _LANES)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, checked: int) -> Any:
    """Address array[position]; under NUMBA_BOUNDSCHECK, check `checked` items from there."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if context.enable_boundscheck and checked:
        for position in (arguments[1], builder.add(arguments[1], _INT64(checked - 1))):
            cgutils.do_boundscheck(context, builder, position, array.nitems)
    return builder.gep(array.data, [arguments[1]])


def multiply_wide(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(argument, _INT128) for argument in arguments))
        halves = [builder.lshr(product, _INT128(64)), product]
        words = [builder.trunc(half, _INT64) for half in halves]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


def load_word(typing_context: Any, buffer: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, checked=8)
        return builder.load(builder.bitcast(pointer, _INT64.as_pointer()), align=1)

    return types.uint64(buffer, types.int64), generate


def store_word(typing_context: Any, buffer: Any, position: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, checked=8)
        builder.store(arguments[2], builder.bitcast(pointer, _INT64.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(buffer, types.int64, types.uint64), generate


def prefetch(typing_context: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, checked=0)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read = _INT32(0)
        every_level = _INT32(3)
        data = _INT32(1)
        address = builder.bitcast(pointer, cgutils.voidptr_t)
        builder.call(function, [address, read, every_level, data])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


def choose(typing_context: Any, condition: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.uint64(types.boolean, types.uint64, types.uint64), generate


def array_at(typing_context: Any, address: Any, shape: Any, item: Any) -> Any:
    kind = types.Array(item.instance_type, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        strides = [_INT64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(lengths[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(types.int64, shape, item), generate


def count_ones(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Address the 64 items from array[position] as one vector."""
    pointer = _pointer(context, builder, signature, arguments, checked=_LANES)
    item = context.get_data_type(signature.args[0].dtype)
    return builder.bitcast(pointer, ir.VectorType(item, _LANES).as_pointer())


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    """Put the low bits of an int64 in every lane."""
    first = builder.insert_element(vector(None), builder.trunc(number, vector.element), _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, _LANES)(None))


def add_bits(typing_context: Any, counters: Any, position: Any, bitsets: Any, starts: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _lanes(context, builder, signature, arguments)
        vector = ir.VectorType(context.get_data_type(counters.dtype), _LANES)
        words = context.make_array(bitsets)(context, builder, arguments[2])
        listed = context.make_array(starts)(context, builder, arguments[3])
        word = builder.lshr(arguments[1], _INT64(6))
        # The sum stays in registers until every bitset has been added.
        total = cgutils.alloca_once(builder, vector)
        builder.store(builder.load(lanes, align=1, typ=vector), total)
        with cgutils.for_range(builder, listed.nitems) as loop:
            at = builder.add(builder.load(builder.gep(listed.data, [loop.index])), word)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, at, words.nitems)
            bits = builder.bitcast(builder.load(builder.gep(words.data, [at])), _FLAGS)
            before = builder.load(total)
            after = builder.add(before, vector([1] * _LANES))
            builder.store(builder.select(bits, after, before), total)
        builder.store(builder.load(total), lanes, align=1)
        return context.get_dummy_value()

    return types.none(counters, types.int64, bitsets, starts), generate


def at_least(typing_context: Any, counters: Any, position: Any, least: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(counters.dtype)
        vector = ir.VectorType(item, _LANES)
        counts = builder.load(_lanes(context, builder, signature, arguments), align=1, typ=vector)
        bounds = _repeated(builder, arguments[2], vector)
        return builder.bitcast(builder.icmp_unsigned(">=", counts, bounds), _INT64)

    return types.uint64(counters, types.int64, types.int64), generate


def _between(builder: Any, window: Any, low: Any, high: Any) -> Any:
    """Flag the bytes from `low` to `high`. Subtraction wraps, so one comparison is enough."""
    distances = builder.sub(window, _repeated(builder, low, _BYTES))
    width = _repeated(builder, builder.sub(high, low), _BYTES)
    return builder.icmp_unsigned("<=", distances, width)


def bytes_between(typing_context: Any, buffer: Any, position: Any, low: Any, high: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = builder.load(_lanes(context, builder, signature, arguments), align=1, typ=_BYTES)
        return builder.bitcast(_between(builder, window, *arguments[2:]), _INT64)

    return types.uint64(buffer, types.int64, types.int64, types.int64), generate


def copy_window(typing_context: Any, source: Any, position: Any, target: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = builder.load(_lanes(context, builder, signature, arguments), align=1, typ=_BYTES)
        to_target = types.none(*signature.args[2:])
        builder.store(window, _lanes(context, builder, to_target, arguments[2:]), align=1)
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64), generate


def fill_window(typing_context: Any, buffer: Any, position: Any, byte: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _lanes(context, builder, signature, arguments)
        builder.store(_repeated(builder, arguments[2], _BYTES), lanes, align=1)
        return context.get_dummy_value()

    return types.none(buffer, types.int64, types.int64), generate


def fold_ascii_window(typing_context: Any, buffer: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _lanes(context, builder, signature, arguments)
        window = builder.load(lanes, align=1, typ=_BYTES)
        spaces = _BYTES([ord(" ")] * _LANES)
        # The bit that makes a letter lower case happens to be the code of a space.
        lowered = builder.or_(window, spaces)
        letters = _between(builder, lowered, _INT64(ord("a")), _INT64(ord("z")))
        digits = _between(builder, window, _INT64(ord("0")), _INT64(ord("9")))
        beyond_ascii = _between(builder, window, _INT64(0x80), _INT64(0xFF))
        others = builder.select(builder.or_(digits, beyond_ascii), window, spaces)
        builder.store(builder.select(letters, lowered, others), lanes, align=1)
        return context.get_dummy_value()

    return types.none(buffer, types.int64), generate
