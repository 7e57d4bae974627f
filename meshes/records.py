"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles up to six methods for each class, in every process. Here only
`__init__` is compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, dataclass_transform


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen[T](*, eq: bool = False, kw_only: bool = False) -> Callable[[type[T]], type[T]]:
    """With `eq`, records are compared and hashed by their fields, and otherwise by identity."""

    def decorate(cls: Any) -> type[T]:
        dataclass(cls, eq=False, repr=False, kw_only=kw_only)
        methods: dict[str, Callable[..., object]] = {"__repr__": _shown, "__setattr__": _set_once}
        if eq:
            content = attrgetter("__class__", *(f.name for f in fields(cls) if f.compare))
            methods["__eq__"] = lambda a, b: type(a) is type(b) and content(a) == content(b)
            methods["__hash__"] = lambda a: hash(content(a))
        for name in methods.keys() - vars(cls).keys():
            setattr(cls, name, methods[name])
        return cls

    return decorate


def _set_once(record: Any, name: str, value: object) -> None:
    if name in record.__dict__:
        raise AttributeError(f"cannot assign to field {name!r}")
    record.__dict__[name] = value


def _shown(record: Any) -> str:
    parts = (f"{f.name}={getattr(record, f.name)!r}" for f in fields(record) if f.repr)
    return f"{type(record).__qualname__}({', '.join(parts)})"
