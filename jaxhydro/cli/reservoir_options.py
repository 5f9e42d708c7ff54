"""The options that describe a reservoir and its demand, which several commands share.

A command under `with_option_groups` takes them as a parameter of one of these types.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from jaxhydro.cli import parsers
from jaxhydro.cli.options import Text, option
from jaxhydro.errors import InputError

Numbers = list[float] | None


@dataclass(frozen=True, kw_only=True)
class BalanceOptions:
    """The terms of the water balance, which `storage` and `sensitivity` both take."""

    demand_pattern: Annotated[
        Text, option("LIST", "12 shares of the year's demand, from January.")
    ] = None
    initial: Annotated[
        float | None,
        option("SHARE", "The share of the capacity that is full at the start.  [default: 1]"),
    ] = None
    dead_storage: Annotated[
        float | None, option("VOLUME", "The part of the capacity that cannot be released.")
    ] = None
    minimum_release: Annotated[
        Text,
        option("LIST", "The volume a year, or in 12 months, released ahead of the demand."),
    ] = None
    pass_by: Annotated[
        Text, option("LIST", "The volume a year, or in 12 months, of inflow to let pass.")
    ] = None
    release_units: Annotated[
        Text, option("U", "A rate such as cfs, if --minimum-release and --pass-by are rates.")
    ] = None
    loss: Annotated[Text, option("LIST", "The volume lost a year, or in 12 months.")] = None
    loss_share: Annotated[
        Text, option("LIST", "The share of storage lost a year, or in 12 months.")
    ] = None
    evaporation: Annotated[
        Text, option("LIST", "The depth of net evaporation a year, or in 12 months.")
    ] = None
    area_curve: Annotated[
        Text, option("LIST", "Pairs of STORAGE:AREA, such as 0:0,5000:300,30000:900.")
    ] = None
    depth_units: Annotated[Text, option("U", "Of --evaporation: mm, cm, m, in or ft.")] = None
    area_units: Annotated[
        Text, option("U", "Of the curve's areas: m2, ha, km2, ft2, acres or mi2.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class _Cases:
    yields: Annotated[
        Numbers,
        option(
            "SHARE",
            "Demand as a share of the record's mean flow. Repeatable.  [default: 0.5 to 0.9]",
            "--yield",
        ),
    ] = None
    demand: Annotated[
        Numbers,
        option(
            "VOLUME", "Demand a year, in the units of storage, in place of --yield. Repeatable."
        ),
    ] = None
    capacity: Annotated[
        Numbers,
        option("VOLUME", "Find how this reservoir would do. It includes dead storage. Repeatable."),
    ] = None
    levels: Annotated[
        Text,
        option(
            "LIST", "Shares of the capacity: give the probability of being below each, by step."
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ReservoirOptions(BalanceOptions, _Cases):
    """Those terms, and the demands, capacities and levels to try."""


def balance_arguments(args: BalanceOptions) -> dict[str, Any]:
    """The keywords for `jaxhydro.sensitivity` or `jaxhydro.storage` that were given."""
    plain = ("initial", "dead_storage", "release_units", "depth_units", "area_units")
    given = {name: getattr(args, name) for name in plain}
    for name in ("minimum_release", "pass_by", "loss", "loss_share", "evaporation"):
        given[name] = _listed(args, name)
    given |= {"pattern": _listed(args, "demand_pattern"), "area_curve": _curve(args.area_curve)}
    return {name: each for name, each in given.items() if each is not None}


def reservoir_arguments(args: ReservoirOptions) -> dict[str, Any]:
    """The keywords for `jaxhydro.storage` that were given."""
    if args.yields and args.demand:
        raise InputError("Give --yield or --demand, and not both.")
    given = {name: getattr(args, name) or None for name in ("yields", "demand", "capacity")}
    given |= {"levels": _listed(args, "levels"), **balance_arguments(args)}
    return {name: each for name, each in given.items() if each is not None}


def _listed(args: BalanceOptions, name: str) -> list[float] | None:
    text = getattr(args, name)
    return None if text is None else parsers.numbers(f"--{name.replace('_', '-')}", text, float)


def _curve(text: str | None) -> list[tuple[float, float]] | None:
    if text is None:
        return None
    try:
        pairs = [pair.split(":") for pair in text.split(",")]
        return [(float(storage), float(area)) for storage, area in pairs]
    except ValueError:
        raise InputError(
            "--area-curve takes pairs of STORAGE:AREA parted by commas, such as 0:0,30000:900, "
            f"not {text!r}."
        ) from None
