"""Passing a named tuple of arrays to helpers by reference.

Numba passes each field of each array as an argument of its own. With the hundreds that a time loop needs,
calls are slow and compiling is slower.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return "Reference", (self.target,)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@intrinsic
def refer(_: Any, fields: Any) -> Any:
    """Stands for the tuple until the calling kernel returns."""
    return Reference(fields)(fields), lambda c, builder, s, args: cgutils.alloca_once_value(builder, args[0])


@intrinsic
def typed(_: Any, literal: Any) -> Any:
    """A literal as a plain value. Numba would compile its callee once more for each different literal."""
    kind = types.unliteral(literal)
    return kind(kind), lambda context, builder, s, args: args[0]


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        target = reference.target
        return target[target.fields.index(name)] if name in target.fields else None


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))
