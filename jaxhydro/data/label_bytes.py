"""A model's labels as a pytree: the few that shape its programs, and the others as one leaf.

So two rivers have one structure, and share whatever JAX compiles for it. Yet each keeps its own
names and notes through `jit`, which it would not if the structure merely ignored them.
"""

import json
import zlib
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.version import METHOD_VERSION

_PAGE = 4096  # bytes, to a multiple of which the leaf is padded
_SEQUENCES = ("sites", "means", "period", "notes", "diagnostics")
_SINGLES = ("first_year", "years", "values", "record_hash", "method_version")


def flatten(labels: Labels, dated: bool) -> tuple[Any, Labels]:
    """The leaf, and the labels that are static. If `dated`, those include the record's end."""
    if labels.leaf:
        return labels.leaf[0], replace(labels, leaf=())
    parts = {name: getattr(labels, name) for name in (*_SEQUENCES, *_SINGLES)}
    packed = zlib.compress(json.dumps([parts, labels.default_step.label]).encode())
    count, end = len(labels.sites), labels.first_year + labels.years if dated else 2001
    static = replace(
        labels,
        sites=tuple(f"site {number + 1}" for number in range(count)),
        means=(1.0,) * count,
        default_step=labels.step,
        first_year=end - 1,
        years=1,
        period=("", ""),
        values=0,
        record_hash="",
        notes=(),
        diagnostics=(),
        method_version=METHOD_VERSION,
    )
    return np.frombuffer(packed + bytes(-len(packed) % _PAGE), np.uint8), static


def unflatten(leaf: Any, static: Labels) -> Labels:
    """A leaf that is traced, stacked or changed stays as it is, in the labels' field `leaf`."""
    is_array = isinstance(leaf, np.ndarray | jax.Array) and not isinstance(leaf, jax.core.Tracer)
    if is_array and leaf.ndim == 1 and leaf.dtype.kind in "uif":
        values = np.asarray(leaf)
        try:
            if not ((values >= 0) & (values < 256)).all():
                raise zlib.error
            parts, step = json.loads(zlib.decompress(values.astype(np.uint8).tobytes()))
        except zlib.error:
            pass
        else:
            parts |= {name: tuple(parts[name]) for name in _SEQUENCES}
            return replace(static, **parts, default_step=Step.named(step))
    return replace(static, leaf=(leaf,))
