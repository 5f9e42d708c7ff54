"""The records of the fidelity study: whole calendar years of flow, from a file or a folder."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import jaxhydro as jh
from jaxhydro.data.conversion import as_record
from jaxhydro.data.resampling import coarsen
from jaxhydro.data.steps import Step
from reproduction.score import BLOCK_YEARS

FEWEST_YEARS = 2 * BLOCK_YEARS  # the score's bootstrap needs more than one block
# Estimates of natural flow are negative now and then. Indices and gains are negative far more.
MOST_NEGATIVE = 0.1


def flow_files(path: Path, skip: Callable[[str], None]) -> Iterator[tuple[str, xr.DataArray]]:
    """The name and record of each file of flows at or under `path`. `skip` is told of the rest."""
    folder = path if path.is_dir() else path.parent
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        name = file.relative_to(folder).as_posix()
        try:
            record = jh.read(file)
        except (jh.InputError, OSError) as error:
            skip(f"{name}: {str(error).removeprefix(f'{file}: ')}")
            continue
        if record.name == "flow":
            yield name, record
        else:
            skip(f"{name}: It holds {record.name}, not flow.")


def whole_years(record: xr.DataArray) -> xr.DataArray:
    """The longest run of calendar years with no gap at any site, with negative flows set to 0."""
    step = as_record(record, None).step
    if step not in (Step.DAILY, Step.MONTHLY):
        raise jh.InputError(f"The study needs daily or monthly flows, not {step.label} ones.")
    year = record["time.year"].values
    years, firsts = np.unique(year, return_index=True)
    known = np.add.reduceat(record.notnull().all("site").values.astype(int), firsts)
    needed = record["time"].dt.days_in_year.values[firsts] if step is Step.DAILY else 12
    edges = np.flatnonzero(np.diff(known == needed, prepend=False, append=False)).reshape(-1, 2)
    first, end = max(edges, key=lambda run: run[1] - run[0], default=(0, 0))
    if end - first < FEWEST_YEARS:
        raise jh.InputError(
            f"The study needs {FEWEST_YEARS} calendar years in a row without a gap, "
            f"and the longest run is {end - first}."
        )
    record = record[np.isin(year, years[first:end])]
    if (negative := float((record < 0).mean("time").max())) > MOST_NEGATIVE:
        raise jh.InputError(f"{negative:.0%} of the values are negative, so this is not a river.")
    return record.copy(data=record.values.clip(min=0))


def is_daily(record: xr.DataArray) -> bool:
    return as_record(record, None).step is Step.DAILY


def monthly(record: xr.DataArray) -> xr.DataArray:
    return coarsen(as_record(record, None), Step.MONTHLY).to_xarray()
