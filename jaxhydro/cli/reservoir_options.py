"""The options that describe a reservoir and its demand, which several commands share.

A command takes them as a parameter of one of these types.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from typer.models import OptionInfo

from jaxhydro.cli import parsers
from jaxhydro.cli.options import Text, option
from jaxhydro.errors import InputError

Numbers = list[float] | None


def _monthly(help: str) -> OptionInfo:
    return option("LIST", f"{help} Give one value for the year, or 12 for the months.")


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
    minimum_release: Annotated[Text, _monthly("Release this volume ahead of the demand.")] = None
    pass_by: Annotated[Text, _monthly("Let this volume of inflow pass downstream.")] = None
    release_units: Annotated[
        Text,
        option(
            "UNITS", "Take --minimum-release and --pass-by as rates in these units, such as cfs."
        ),
    ] = None
    loss: Annotated[Text, _monthly("This volume is lost from storage.")] = None
    loss_share: Annotated[Text, _monthly("This share of the stored volume is lost.")] = None
    evaporation: Annotated[Text, _monthly("This is the depth of net evaporation.")] = None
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

    def arguments(self) -> dict[str, Any]:
        """The keywords for `jaxhydro.sensitivity` or `jaxhydro.storage` that were given."""
        plain = ("initial", "dead_storage", "release_units", "depth_units", "area_units")
        given = {name: getattr(self, name) for name in plain}
        for name in ("minimum_release", "pass_by", "loss", "loss_share", "evaporation"):
            given[name] = self._listed(name)
        given |= {"pattern": self._listed("demand_pattern"), "area_curve": _curve(self.area_curve)}
        return {name: each for name, each in given.items() if each is not None}

    def _listed(self, name: str) -> Numbers:
        text = getattr(self, name)
        return None if text is None else parsers.numbers(f"--{name.replace('_', '-')}", text, float)


@dataclass(frozen=True, kw_only=True)
class _CaseOptions:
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
class ReservoirOptions(BalanceOptions, _CaseOptions):
    """Those terms, and the demands, capacities and levels to try."""

    def arguments(self) -> dict[str, Any]:
        """The keywords for `jaxhydro.storage` that were given."""
        if self.yields and self.demand:
            raise InputError("Give --yield or --demand, and not both.")
        given = {name: getattr(self, name) or None for name in ("yields", "demand", "capacity")}
        given |= {"levels": self._listed("levels"), **super().arguments()}
        return {name: each for name, each in given.items() if each is not None}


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
