"""Sixteen doubles as one value, which LLVM maps to whatever vector registers the CPU has.

The search's loops are a few dozen elements long. Left to the auto-vectoriser, they would spend
more time on alias checks and remainders than on arithmetic. Arrays are padded to whole lanes.
"""

from __future__ import annotations

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from holiform.engines.native.compiled.jit import inlined
from holiform.support.arrays import Floats, Ints

WIDTH = 16
Lanes = Any
"""Takes + - * / with lanes or numbers. A comparison gives an integer with a bit for each lane."""
NARROW = 8 if binding.get_host_cpu_features().get("avx512f") else 4
"""The doubles in one register. A loop that keeps a dozen sums has room only for lanes this wide."""

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


def padded(length: int) -> int:
    return max(-(-length // WIDTH), 1) * WIDTH


def address(array: np.ndarray) -> int:
    """`array.ctypes.data`, several times faster; a search makes some two hundred arrays."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


def zeros(*shape: int) -> Floats:
    """Zeros whose rows are padded to whole lanes and start on a cache line."""
    shape = (*shape[:-1], padded(shape[-1]))
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -address(memory) % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def integers(*shape: int) -> Ints:
    """Like `zeros`. Whatever a kernel writes has cache lines of its own, or threads would fight."""
    return zeros(*shape).view(np.int64)


def aligned(values: Floats) -> Floats:
    """A copy laid out as `zeros` would be."""
    copy = zeros(*values.shape)
    copy[..., : values.shape[-1]] = values
    return copy


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.vector = ir.VectorType(ir.DoubleType(), width)


_lanes, _narrow = _LanesType(WIDTH), _LanesType(NARROW)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


def _kind(args: Any) -> _LanesType | None:
    return next((kind for kind in args if isinstance(kind, _LanesType)), None)


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(order))(order))


def _spread(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as lanes, with a number repeated in each."""
    spread, lanes = [], _kind((*signature.args, signature.return_type))
    assert lanes is not None
    for value, kind in zip(args, signature.args, strict=True):
        if kind != lanes:
            number = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(lanes.vector(ir.Undefined), number, _INDEX(0))
            value = _shuffle(builder, value, [0] * lanes.vector.count)
        spread.append(value)
    return spread


def _operator(symbol: Any, result: Any, emit: Callable[..., Any]) -> None:
    @templates.infer_global(symbol)
    class Typing(templates.AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            return (result or lanes)(*args) if (lanes := _kind(args)) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_spread(context, builder, signature, args))

    for kinds in [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]:
        lower_builtin(symbol, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(sign, a, b), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return emit


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _name), None, _arithmetic(_instruction))
    _operator(getattr(operator, "i" + _name), None, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operator(getattr(operator, _name), types.int64, _comparison(_sign))


def _of_lanes(result: Any = _lanes) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function from a builder and one or two lanes to an instruction."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, *_spread(context, builder, signature, args))

        def unary(_: Any, a: Any) -> Any:
            return result(a), generate

        def binary(_: Any, a: Any, b: Any) -> Any:
            return result(a, b), generate

        return intrinsic(unary if emit.__code__.co_argcount == 2 else binary)

    return define


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [value])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[..., Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        halves = (_shuffle(builder, value, list(range(at, at + half))) for at in (0, half))
        value = combine(builder, *halves)
    return builder.extract_element(value, _INDEX(0))


splat = _of_lanes()(lambda builder, a: a)
narrow_splat = _of_lanes(_narrow)(lambda builder, a: a)
maximum = _of_lanes()(_larger)  # gives the second argument if either is NaN, as does minimum
minimum = _of_lanes()(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
magnitude = _of_lanes()(lambda builder, a: _llvm(builder, "fabs", a))
total = _of_lanes(types.float64)(lambda builder, a: _fold(builder, a, _arithmetic("fadd")))
largest = _of_lanes(types.float64)(lambda builder, a: _fold(builder, a, _larger))
_rounded = _of_lanes()(lambda builder, a: _llvm(builder, "rint", a))


@_of_lanes()
def _power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.bitcast(builder.fadd(whole, _REALS([2.0**52 + 1023] * WIDTH)), _WORDS)
    return builder.bitcast(builder.shl(biased, _WORDS([52] * WIDTH)), _REALS)


@_of_lanes()
def _exponent(builder: Any, positive: Any) -> Any:
    field = builder.lshr(builder.bitcast(positive, _WORDS), _WORDS([52] * WIDTH))
    shifted = builder.bitcast(builder.or_(field, _WORDS([0x433 << 52] * WIDTH)), _REALS)
    return builder.fsub(shifted, _REALS([2.0**52 + 1023] * WIDTH))


def _address(builder: Any, pointer: Any, start: Any, lanes: _LanesType) -> Any:
    return builder.bitcast(builder.gep(pointer, [start]), lanes.vector.as_pointer())


def _loader(lanes: _LanesType) -> Any:
    @intrinsic
    def load(_: Any, array: Any, start: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            return builder.load(_address(builder, args[0], args[1], lanes), align=8)

        return lanes(array, types.int64), generate

    return load


load, narrow_load = _loader(_lanes), _loader(_narrow)


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _address(builder, args[0], args[1], value), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), generate


@intrinsic
def where(_: Any, bits: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        narrow = builder.trunc(args[0], ir.IntType(WIDTH))
        mask = builder.bitcast(narrow, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *args[1:])

    return _lanes(types.int64, _lanes, _lanes), generate


@intrinsic
def first_bit(_: Any, bits: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@inlined
def exp(x: Lanes) -> Lanes:
    """2ⁿ·eʳ with |r| ≤ log(2)/2, where thirteen terms of the series reach full precision."""
    x = minimum(maximum(x, -300.0), 300.0)
    whole = _rounded(x * 1.4426950408889634)
    rest = x - whole * 0.6931471803691238 - whole * 1.9082149292705877e-10
    series, factor = splat(0.0), 1 / 6227020800
    for order in range(13, -1, -1):
        series = series * rest + factor
        factor *= order
    return series * _power_of_two(whole)


@inlined
def log(x: Lanes) -> Lanes:
    """n·log 2 + 2·atanh(s) with |s| < 0.172, for x from 1e-300 to 1e300."""
    whole = _exponent(x * 1.4142135623730951)
    mantissa = x * _power_of_two(0.0 - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series, square = splat(0.0), s * s
    for order in range(19, 0, -2):
        series = series * square + 2.0 / order
    return series * s + whole * 0.6931471805599453
