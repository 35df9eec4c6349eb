"""Named tuples that kernels pass by their address.

numba passes a tuple as all its numbers, and an array as seven or more. For a whole member that is over a
hundred at each call, which costs time both to compile and to run.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    """The address of a named tuple. It has the same fields, and a named tuple among them is a reference."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target}")

    def type_of(self, field: str) -> Any:
        own_type = self.target[self.target.fields.index(field)]
        return _Reference(own_type) if isinstance(own_type, types.BaseNamedTuple) else own_type


@register_model(_Reference)
class _AsPointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, field: str) -> Any:  # type: ignore[override]
        return reference.type_of(field) if field in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: _Reference, address: Any, field: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, reference.target.fields.index(field))
    return place if isinstance(reference.type_of(field), _Reference) else builder.load(place)


def _by_reference(typing_context: Any, value: Any) -> Any:
    """A reference to a copy of `value` on the caller's stack. It must not outlive the caller."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(value)(value), emit


by_reference: Any = intrinsic(_by_reference)
