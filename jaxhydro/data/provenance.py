"""The seed, model and version that an ensemble was drawn with, which its answers carry on."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxhydro.errors import listing
from jaxhydro.version import METHOD_VERSION, __version__

PROVENANCE = ("seed", "model_hash", "method_version", "jaxhydro_version")

Provenance = dict[Any, int | str]  # with keys of the type that xarray and pandas take

_NOUNS = {
    "seed": ("seed", "several seeds"),
    "model_hash": ("model", "several models"),
    "jaxhydro_version": ("jaxhydro", "several versions of jaxhydro"),
}
_SHOWN = 12  # characters of a hash, which tell any two models apart


def provenance_of(*attributes: Mapping[Hashable, object] | Mapping[str, object]) -> Provenance:
    """From the attributes of an ensemble, or of each of its parts. What none states is left out."""
    stated = {name: [each[name] for each in attributes if name in each] for name in PROVENANCE}
    return {name: one_or_all(values) for name, values in stated.items() if values}


def drawn_with(seed: int, model_hash: str) -> Provenance:
    """Of the realizations that an answer draws for itself."""
    return dict(zip(PROVENANCE, (int(seed), model_hash, METHOD_VERSION, __version__), strict=True))


def one_or_all(values: Iterable[object]) -> int | str:
    """The value that all share, or else the distinct ones as text, parted by commas."""
    plain = [x.item() if isinstance(x, np.generic) else x for x in values]
    distinct = dict.fromkeys(part for x in plain for part in str(x).split(","))
    return plain[0] if len(distinct) == 1 and type(plain[0]) is int else ",".join(distinct)


def provenance_summary(attrs: Mapping[Hashable, object]) -> dict[str, int | str | None]:
    """For JSON, which has null for what the ensemble does not state."""
    return {**dict.fromkeys(PROVENANCE), **provenance_of(attrs)}


def provenance_text(attrs: Mapping[Hashable, object]) -> str:
    """A sentence to print under a table."""
    about, parts = provenance_of(attrs), []
    for name, (one, several) in _NOUNS.items():
        if name in about:
            values = [
                x[:_SHOWN] if name == "model_hash" else x for x in str(about[name]).split(",")
            ]
            parts.append(
                f"{one} {values[0]}" if len(values) == 1 else f"{several} ({listing(values)})"
            )
    if not parts:
        return "The ensemble does not state its seed or model."
    return f"The ensemble is from {', '.join(parts)}."
