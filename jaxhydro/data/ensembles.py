"""From an ensemble of any generator to one over (realization, time, site)."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import joining
from jaxhydro.data.conversion import dates_of, first_day_of_week
from jaxhydro.data.provenance import Provenance, provenance_of
from jaxhydro.data.record import even_steps
from jaxhydro.data.stale import with_current_labels
from jaxhydro.data.steps import DAY, WEEK, Step, month_of, step_starts, to_axis
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import FLOW
from jaxhydro.data.weeks import STAMP, days_of_weeks
from jaxhydro.errors import InputError, listing, warn

DIMENSIONS = ("realization", "time", "site")
_OF_VARIABLE = re.compile(r"(record_mean|drawn_[a-z]+)_(.*)", re.DOTALL)


# Every block is computed with the first one's labels.
_REQUIRED = ("dates", "sites", "units", "use of weights")


@runtime_checkable
class Redrawable(Protocol):
    """What `jaxhydro.blocks` gives."""

    def __next__(self) -> xr.DataArray: ...

    def whole(self) -> Iterator[xr.DataArray]:
        """All the blocks, however many have been taken before."""


class Ensemble(NamedTuple):
    flows: xr.DataArray  # [realization, time, site], perhaps not yet loaded
    dates: np.ndarray
    step: Step

    @property
    def sites(self) -> list[str]:
        return [str(name) for name in self.flows["site"].values]

    @property
    def unit(self) -> Unit | None:
        return recognise(self.flows.attrs.get("units"), self.step)

    @property
    def summable(self) -> tuple[np.ndarray, Step]:
        """The dates and the step from which months are summed: for weeks, their days."""
        if self.step is Step.WEEKLY:
            return days_of_weeks(self.dates), Step.DAILY
        return self.dates, self.step


def as_ensemble(data: Any, site: str = "flow") -> Ensemble:
    """From a DataArray, a DataFrame with a column for each realization, or a list of such parts.

    Args:
        site: The name of a lone site that has none.
    """
    if isinstance(data, list | tuple) and data and hasattr(data[0], "attrs"):
        return _of_part(joining.joined([_of_part(part, site).flows for part in data]), site)
    ensemble = _of_part(data, site)
    if (numbers := ensemble.flows.get_index("realization")).is_unique:
        return ensemble
    _warn_of_repeats(repeats := joining.repeats_in([ensemble.flows])[0])
    if len(repeats) < numbers.duplicated().sum():  # xarray has joined parts, and kept one's seed
        ensemble = ensemble._replace(flows=ensemble.flows.assign_attrs())
        ensemble.flows.attrs.pop("seed", None)
    return ensemble


def _warn_of_repeats(numbers: np.ndarray) -> None:
    if len(numbers):
        warn(
            f"The ensemble has {joining.repeats_text(numbers)}. They count twice, so the answer "
            "seems surer than it is. Give each part once, and draw each with a `first` or a seed "
            "of its own."
        )


def _of_part(data: Any, site: str = "flow") -> Ensemble:
    if isinstance(data, Redrawable):
        raise InputError(
            "This takes a whole ensemble, and not blocks. Draw it with generate; with an output, "
            "it stays on disk."
        )
    if isinstance(data, pd.DataFrame):
        coords = {"time": data.index.rename("time")}
        data = xr.DataArray(data.to_numpy(), coords, ("time", "realization"), attrs=data.attrs)
    if isinstance(data, xr.Dataset):
        raise InputError(
            f"The ensemble has the variables {listing([*data.data_vars], 12)}. Choose one, as in "
            f"ensemble[{next(iter(data.data_vars), FLOW)!r}]."
        )
    if not isinstance(data, xr.DataArray):
        raise InputError(
            "An ensemble is a DataArray over (realization, time, site), or a DataFrame with dates "
            f"and a column for each realization; got a {type(data).__name__}."
        )
    data = _with_own_coordinates(data)
    if "site" not in data.dims:
        data = data.expand_dims("site" if "site" in data.coords else {"site": [site]})
    others = [name for name in data.dims if name not in DIMENSIONS]
    lacking = [name for name in ("realization", "time") if name not in data.dims]
    if len(others) == len(lacking) == 1:
        data, others, lacking = data.rename({others[0]: lacking[0]}), [], []
    if others or lacking or not data.size or data.dtype.kind not in "fiu":
        raise InputError(
            "An ensemble holds numbers over (realization, time) or (realization, time, site), "
            f"not {data.dtype} over {dict(data.sizes)}."
        )
    if "realization" not in data.coords:
        data = data.assign_coords(realization=np.arange(data.sizes["realization"]))
    dates, step = even_steps(dates_of(data.get_index("time")), data.attrs.get("step"))
    flows = with_current_labels(data.transpose(*DIMENSIONS), step)
    if step is not Step.WEEKLY:
        return Ensemble(flows, dates, step)
    if data.attrs.get("step") == Step.DAILY.label:
        warn(
            "Weeks that were resampled from days may begin or end with a part week, which would "
            "count as a whole one. Drop any such week, or generate with step='weekly'."
        )
    first = first_day_of_week(dates[0], data.get_index("time"), data.attrs)
    # Dated by their first days and labelled so, they are read alike from any file.
    if first != dates[0] or isinstance(data.get_index("time"), pd.PeriodIndex):
        dates = step_starts(first, len(dates), step)
        flows = flows.assign_coords(time=("time", to_axis(dates), flows["time"].attrs))
    flows = flows.assign_attrs(step=step.label)
    flows.attrs.pop(STAMP, None)
    return Ensemble(flows, dates, step)


def _with_own_coordinates(data: xr.DataArray) -> xr.DataArray:
    """A variable of a weather ensemble carries the record's mean and drawn parameters of all."""
    if (own := f"record_mean_{data.name}") not in data.coords:
        return data
    named = [str(x) for x in data.coords if str(x).startswith(("record_mean_", "drawn_"))]
    kept = {
        x: found[1] for x in named if (found := _OF_VARIABLE.fullmatch(x)) and found[2] == data.name
    }
    if "site" in data.dims:
        data = data.isel(site=np.flatnonzero(data[own].notnull()))
    return data.drop_vars([x for x in named if x not in kept]).rename(kept)


def first_month(ensemble: Ensemble) -> int:
    """The month in which an ensemble starts. A first week may begin in the month before."""
    first = ensemble.dates[0]
    return int(month_of(first + DAY * (WEEK - 1) if ensemble.step is Step.WEEKLY else first))


def in_blocks(data: Any) -> bool:
    """Whether an ensemble is given as an iterable of blocks, and not as one array or table."""
    return isinstance(data, Iterable) and not hasattr(data, "attrs") and not hasattr(data, "shape")


def first_and_rest(data: Any) -> tuple[Ensemble, "LaterBlocks"]:
    """The first block of an ensemble, and its later ones. A whole ensemble is one block."""
    rest = LaterBlocks(data)
    return rest.first, rest


class LaterBlocks:
    """They can be gone through once, and are checked against the `first` as they come."""

    def __init__(self, data: Any) -> None:
        # Blocks that pass only once are hashed as they go by. In a list, few need be read for that.
        self._passing = in_blocks(data) and not isinstance(data, Redrawable | list | tuple)
        self._listed = [*map(_of_part, data)] if isinstance(data, list | tuple) else []
        self._blocks: Iterator[Ensemble]
        if isinstance(data, Redrawable):
            self._blocks = map(_of_part, data.whole())
        elif self._passing:
            self._blocks = map(_of_part, data)
        else:
            self._blocks = iter(self._listed if in_blocks(data) else [as_ensemble(data)])
        if (first := next(self._blocks, None)) is None:
            raise InputError(joining.EMPTY)
        self.first = first
        self.provenance: Provenance = provenance_of(first.flows.attrs)  # of the blocks so far
        self.mixed: set[str] = set()  # the traits in which they differ

    def alike_in(self, *required: str) -> Iterator[Ensemble]:
        """Refuse a block that differs in these `joining.traits_of`, and warn of any others."""
        usual, seen = _traits(self.first), [_prints(self.first)] if self._passing else []
        for block in self._blocks:
            differing = joining.differences(_traits(block), usual)
            fault = f"The block from realization {block.flows['realization'].values[0]} differs"
            if refused := [name for name in differing if name in (*_REQUIRED, *required)]:
                raise InputError(
                    f"{fault} from the first in its {' and '.join(refused)}. Give each ensemble a "
                    "call of its own."
                )
            if new := [name for name in differing if name not in self.mixed]:
                self.mixed.update(new)
                warn(
                    f"{fault} from the first in its {' and '.join(new)}, so the answer is for a "
                    "mixture. Unless that is meant, give each ensemble a call of its own."
                )
            self.provenance = provenance_of(self.provenance, block.flows.attrs)
            seen += [_prints(block)] if self._passing else []
            yield block
        if seen:
            numbers, prints = map(np.concatenate, zip(*seen, strict=True))
            _warn_of_repeats(numbers[joining.repeats_among(prints)])
        elif self._listed:
            _warn_of_repeats(np.concatenate(joining.repeats_in([x.flows for x in self._listed])))


def _traits(block: Ensemble) -> joining.Traits:
    """Dates and units count by their meaning, and not by how they are written."""
    return joining.traits_of(block.flows) | {"dates": block.dates.tobytes(), "units": block.unit}


def _prints(block: Ensemble) -> tuple[np.ndarray, np.ndarray]:
    numbers = block.flows["realization"].values
    return numbers, joining.fingerprints(block.flows, np.arange(len(numbers)))


def loaded_parts(flows: xr.DataArray, values: int) -> Iterator[xr.DataArray]:
    """Consecutive realizations in memory: as many at a time as have `values` values, or one."""
    size = max(values // flows[0].size, 1)
    return (flows[first : first + size].compute() for first in range(0, len(flows), size))


def require_finite(flows: xr.DataArray) -> np.ndarray:
    """The values of part of an ensemble."""
    values = flows.values
    if not np.isfinite(values).all():
        row, time, site = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"Realization {flows['realization'].values[row]} has no finite value at "
            f"{str(flows['site'].values[site])!r} on {str(flows['time'].values[time])[:10]}."
        )
    return values
