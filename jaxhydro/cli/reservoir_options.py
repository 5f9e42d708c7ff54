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
        Text,
        option(
            "LIST", "Spread the year's demand over the months in these 12 shares, from January."
        ),
    ] = None
    initial: Annotated[
        float | None,
        option(
            "SHARE",
            "Start with this share of the capacity full. The default is 1, but a forecast "
            "must be given it.",
        ),
    ] = None
    dead_storage: Annotated[
        float | None, option("VOLUME", "This part of the capacity cannot be released.")
    ] = None
    minimum_release: Annotated[
        Text,
        option(
            "LIST",
            "Release this volume ahead of the demand. Give one value for the year, or 12 for "
            "the months.",
        ),
    ] = None
    pass_by: Annotated[
        Text,
        option(
            "LIST",
            "Let this volume of inflow pass downstream. Give one value for the year, or 12 "
            "for the months.",
        ),
    ] = None
    release_units: Annotated[
        Text,
        option(
            "UNITS", "Take --minimum-release and --pass-by as rates in these units, such as cfs."
        ),
    ] = None
    loss: Annotated[
        Text,
        option(
            "LIST",
            "This volume is lost from storage. Give one value for the year, or 12 for the months.",
        ),
    ] = None
    loss_share: Annotated[
        Text,
        option(
            "LIST",
            "This share of the stored volume is lost. Give one value for the year, or 12 for "
            "the months.",
        ),
    ] = None
    evaporation: Annotated[
        Text,
        option(
            "LIST",
            "This is the depth of net evaporation. Give one value for the year, or 12 for the "
            "months.",
        ),
    ] = None
    area_curve: Annotated[
        Text,
        option(
            "LIST",
            "Give the area-storage curve as pairs of STORAGE:AREA, such as 0:0,5000:300,30000:900.",
        ),
    ] = None
    depth_units: Annotated[
        Text, option("UNITS", "Give the units of --evaporation: mm, cm, m, in or ft.")
    ] = None
    area_units: Annotated[
        Text,
        option("UNITS", "Give the units of the curve's areas: m2, ha, km2, ft2, acres or mi2."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class _Cases:
    yields: Annotated[
        Numbers,
        option(
            "SHARE",
            "Set the demand to this share of the record's mean flow. This option may be "
            "repeated. The default for storage is a range from 0.5 to 0.9.",
            "--yield",
        ),
    ] = None
    demand: Annotated[
        Numbers,
        option(
            "VOLUME",
            "Give the annual demand in the units of storage, in place of --yield. This option "
            "may be repeated.",
        ),
    ] = None
    capacity: Annotated[
        Numbers,
        option(
            "VOLUME",
            "Find how a reservoir of this capacity would perform. Include any dead storage. "
            "This option may be repeated.",
        ),
    ] = None
    levels: Annotated[
        Text,
        option(
            "LIST",
            "Report the probability, at each time step, that storage is below each of these "
            "shares of the capacity.",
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
