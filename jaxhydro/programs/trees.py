"""Pytree structures as text that is the same in every process, with no pickle."""

import dataclasses
import sys
from enum import Enum
from typing import Any

import jax
import numpy as np

_PLAIN = (bool, int, float, str, type(None))
_BUILT_IN = {"tuple": tuple, "list": list}


class _Foreign(Exception):
    """A value whose class is not the package's, and so may change with no change of its source."""


def stable_text(value: Any) -> str | None:
    try:
        return repr(_described(value))
    except _Foreign:
        return None


def _described(value: Any) -> Any:
    if isinstance(value, jax.tree_util.PyTreeDef):
        kind, data = value.node_data() or (None, None)
        return _described(kind), _described(data), [_described(x) for x in value.children()]
    if isinstance(value, type):
        return _name(value)
    if type(value) in _PLAIN or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if type(value).__name__ == "KeyTy":  # the type of JAX's keys, which it does not export
        return repr(value)
    if isinstance(value, dict):
        return _described(list(value.items()))
    if isinstance(value, tuple | list):
        return _name(type(value)), [_described(each) for each in value]
    if isinstance(value, Enum | int):
        return _name(type(value)), repr(value)
    return _name(type(value)), _described(getattr(value, "__dict__", None) or {})


def _name(kind: type) -> str:
    if kind in (tuple, list, dict, type(None)) or kind.__module__.startswith("jaxhydro."):
        return f"{kind.__module__}:{kind.__qualname__}"
    raise _Foreign


class _Leaf:
    """Stands for an array."""


def outline(tree: Any) -> Any:
    """A `PyTreeDef` as JSON data, or None if `from_outline` could not give it back."""
    try:
        found = _outline(tree.unflatten([_Leaf()] * tree.num_leaves))
        return found if from_outline(found) == tree else None
    except (_Foreign, TypeError):
        return None


def _outline(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, _Leaf):
        return ["leaf", []]
    if type(value) is dict:
        return ["dict", [_outline(pair) for pair in value.items()]]
    name = type(value).__name__ if type(value) in _BUILT_IN.values() else _name(type(value))
    if isinstance(value, int):
        return [name, [int(value)]]
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return [name, [_outline(each) for each in value]]


def from_outline(data: Any) -> Any:
    return jax.tree.structure(_built(data))


def _built(data: Any) -> Any:
    if not isinstance(data, list):
        return data
    name, parts = data[0], [_built(each) for each in data[1]]
    if name == "leaf":
        return _Leaf()
    if name in (*_BUILT_IN, "dict"):
        return _BUILT_IN.get(name, dict)(parts)
    # Only the package's own containers are built, from modules that are already imported.
    module, _, own = name.partition(":")
    kind = getattr(sys.modules[module], own)
    if _name(kind) != name or not (issubclass(kind, tuple | int) or dataclasses.is_dataclass(kind)):
        raise _Foreign
    return kind(parts) if issubclass(kind, tuple) and not hasattr(kind, "_fields") else kind(*parts)
