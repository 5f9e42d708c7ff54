"""The terms of a reservoir's water balance, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhydro.report.wording import figure


def terms_in_words(about: Mapping[Any, Any], units: str | None) -> dict[str, str]:
    """Those that were given, by title, from the attributes of `storage` or `sensitivity`."""
    units = units or "units"
    pool = []
    if "initial" in about:
        pool.append(f"starts at {100 * about['initial']:g}% of its capacity")
    if "dead_storage" in about:
        dead = figure(about["dead_storage"], 6)
        pool.append(
            f"has {dead} {units} of dead storage, which capacity and storage needed include"
        )
    river = [
        f"{label} of {_flow(about[name], about.get('release_units'), units)}"
        for name, label in (("minimum_release", "minimum release"), ("pass_by", "pass-by flow"))
        if name in about
    ]
    losses = []
    if "loss" in about:
        losses.append(f"{figure(sum(about['loss']), 6)} {units} a year")
    if "loss_share" in about:
        lost = 1 - np.prod(1 - np.array(about["loss_share"]))
        losses.append(f"{figure(100 * lost)}% of the stored volume a year")
    if "evaporation" in about:
        depth = f"{figure(sum(about['evaporation']), 4)} {about['depth_units']}"
        area = f"{figure(about['curve_area'][-1], 6)} {about['area_units']}"
        volume = f"{figure(about['curve_storage'][-1], 6)} {units}"
        losses.append(f"net evaporation of {depth}/year ({area} at {volume})")
    by_month = any(len(about.get(name, ())) > 1 for name in ("loss", "loss_share", "evaporation"))
    found = {
        "Reservoir": " and ".join(pool),
        "River": " and ".join(river),
        "Losses": " and ".join(losses) + (", varying by month" if by_month else ""),
    }
    return {title: text for title, text in found.items() if text}


def _flow(values: list[float], rate: str | None, units: str) -> str:
    by_month = " (varying by month)" if len(set(values)) > 1 else ""
    if rate is None:
        return f"{figure(sum(values), 6)} {units} a year{by_month}"
    ends = dict.fromkeys(figure(each, 6) for each in (min(values), max(values)))
    return f"{' to '.join(ends)} {rate}{by_month}"
