"""Mutable records of numbers and arrays that Python and compiled code share.

A struct crosses into a kernel as one address, where a tuple of arrays would be copied at every
call, and unlike a jitclass it can be cached on disk. Its header has two words for each field: a
number, or an array's address and row length. Compiled code sees arrays as bare pointers, so there
is no `len`, no negative index and no slice, and a matrix is indexed as `matrix[i][j]`.
"""

from __future__ import annotations

import inspect
import operator
from typing import Any, ClassVar, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import imputils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

from holiform.engines.native.compiled.jit import call_template
from holiform.engines.native.compiled.lanes import address, integers

Matrix: TypeAlias = NDArray[np.float64]
IntMatrix: TypeAlias = NDArray[np.int64]

_DTYPES = np.dtype(np.int64), np.dtype(np.float64)
_WORD = ir.IntType(64)
_structs: dict[str, type[Struct]] = {}


class _StructType(types.Type):
    @property
    def fields(self) -> dict[str, tuple[int, Any]]:
        return _structs[self.name].fields


class _MatrixType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"matrix({dtype})")


_FIELD_TYPES = {
    "int": types.int64,
    "bool": types.int64,
    "float": types.float64,
    "Floats": types.CPointer(types.float64),
    "Ints": types.CPointer(types.int64),
    "Matrix": _MatrixType(types.float64),
    "IntMatrix": _MatrixType(types.int64),
}


class Struct:
    """Subclass with annotated fields. Methods are compiled, and can be called only by kernels.

    A number that is not given starts at zero. Arrays and inner structs are fixed for good.
    """

    fields: ClassVar[dict[str, tuple[int, Any]]]
    methods: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls.fields = {}
        for place, (name, kind) in enumerate(inspect.get_annotations(cls).items()):
            cls.fields[name] = 2 * place, _FIELD_TYPES.get(kind) or _StructType(kind)
            if kind in ("int", "bool", "float"):
                setattr(cls, name, _number(2 * place, kind == "float"))
        _structs[cls.__name__] = cls
        methods = ((name, member) for name, member in vars(cls).items() if name[0] != "_")
        cls.methods = {name: call_template(f) for name, f in methods if inspect.isfunction(f)}

    def __init__(self, **values: Any) -> None:
        self._words = words = integers(2 * len(self.fields))
        self._reals = words.view(np.float64)
        self.address = address(words)
        for name, (slot, kind) in self.fields.items():
            if isinstance(kind, _StructType):
                words[slot] = values[name].address
            elif not isinstance(kind, types.Number):
                array, ndim = values[name], 1 + isinstance(kind, _MatrixType)
                if (
                    array.dtype != _DTYPES[kind.dtype is types.float64]
                    or array.ndim != ndim
                    or not array.flags.carray
                ):
                    raise TypeError(f"{type(self).__name__}.{name} must be a writable {kind}")
                words[slot], words[slot + 1] = address(array), array.shape[-1]
        for name, value in values.items():
            if name not in self.fields:
                raise TypeError(f"{type(self).__name__} has no field {name}")
            setattr(self, name, value)


def inner_structs(struct: type[Struct]) -> list[type[Struct]]:
    kinds = (kind for _, kind in struct.fields.values())
    return [_structs[kind.name] for kind in kinds if isinstance(kind, _StructType)]


def _number(slot: int, real: bool) -> property:
    def read(self: Struct) -> float:
        return (self._reals if real else self._words).item(slot)

    def write(self: Struct, value: float) -> None:
        (self._reals if real else self._words)[slot] = value

    return property(read, write)


@intrinsic(prefer_literal=True)
def as_structs(_: Any, names: Any, addresses: Any) -> Any:
    """The structs of these space-separated class names that lie at these addresses."""
    result = types.Tuple([_StructType(name) for name in names.literal_value.split()])

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        words = (builder.extract_value(args[1], place) for place in range(len(result)))
        pointers = [builder.inttoptr(word, _WORD.as_pointer()) for word in words]
        return context.make_tuple(builder, result, pointers)

    return result(names, addresses), generate


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@register_model(_MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("stride", types.int64)]
        super().__init__(manager, kind, members)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        if template := _structs[struct.name].methods.get(name):
            return types.BoundFunction(template, struct)
        return struct.fields[name][1] if name in struct.fields else None


@templates.infer_global(operator.getitem)
class _Rows(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        if isinstance(args[0], _MatrixType) and isinstance(args[1], types.Integer):
            return types.CPointer(args[0].dtype)(args[0], types.int64)
        return None


def _slot(context: Any, builder: Any, header: Any, slot: int, kind: Any) -> Any:
    word = builder.gep(header, [_WORD(slot)])
    return builder.bitcast(word, context.get_value_type(kind).as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, header: Any, name: str) -> Any:
    if name not in struct.fields:
        return header  # a bound method is its struct
    slot, kind = struct.fields[name]

    def fixed(slot: int, kind: Any) -> Any:
        value = builder.load(_slot(context, builder, header, slot, kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.Number):
        return builder.load(_slot(context, builder, header, slot, kind))
    if not isinstance(kind, _MatrixType):
        return fixed(slot, kind)
    matrix = context.get_constant_undef(kind)
    matrix = builder.insert_value(matrix, fixed(slot, types.CPointer(kind.dtype)), 0)
    return builder.insert_value(matrix, fixed(slot + 1, types.int64), 1)


@imputils.lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    slot, kind = signature.args[0].fields[name]
    assert isinstance(kind, types.Number), f"{name} cannot be rebound"
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _slot(context, builder, args[0], slot, kind))


@lower_builtin(operator.getitem, _MatrixType, types.Integer)
def _row(_: Any, builder: Any, __: Any, args: Any) -> Any:
    data, stride = (builder.extract_value(args[0], place) for place in (0, 1))
    return builder.gep(data, [builder.mul(stride, args[1])])
