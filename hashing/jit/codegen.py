"""The LLVM code of each operation in `hashing.intrinsics`, in the form of a numba intrinsic."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_INT128 = ir.IntType(128)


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
