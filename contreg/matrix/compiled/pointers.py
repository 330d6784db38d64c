"""Arrays as bare pointers, which is how compiled functions pass them to each other.

Numba passes an array as seven words, and tests each index for a negative value. With some twenty
arrays and short loops, that would take much of the time to compile and to run. A pointer is indexed
as a flat array is. It has no length, and nothing checks its indices.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Pointer = Any


def _pointer_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([*map(_pointer_type, kind)], kind.instance_class)
    return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind


@intrinsic
def as_pointers(_: Any, arrays: Any) -> Any:
    """Return a pointer for an array, or a named tuple with pointers in place of its arrays."""

    def converted(context: Any, code: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            fields = zip(kind, cgutils.unpack_tuple(code, value), strict=True)
            values = [converted(context, code, *field) for field in fields]
            return context.make_tuple(code, _pointer_type(kind), values)
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, code, value).data
        return value

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        return converted(context, code, arrays, arguments[0])

    return _pointer_type(arrays)(arrays), generate


@intrinsic
def at(_: Any, pointer: Any, index: Any) -> Any:
    """Return a pointer to ``pointer[index]``."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        return code.gep(arguments[0], arguments[1:])

    return pointer(pointer, types.intp), generate
