"""A forecast as an operator reads it: the volumes that it may bring, by their probability."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.storage.summary import quantile
from jaxhydro.data import steps
from jaxhydro.data.ensembles import as_ensemble
from jaxhydro.data.provenance import provenance_of
from jaxhydro.data.resampling import unit_volumes
from jaxhydro.data.sampling import weights_of

EXCEEDANCES = (0.9, 0.7, 0.5, 0.3, 0.1)  # those of the NRCS's water supply forecasts


def exceedance_volumes(flows: xr.DataArray) -> xr.DataArray:
    """Over (site, time, exceedance): the volume from the first step to the end of each month.

    Steps that are longer than a month each have a row. `time` is the last day that counts.
    """
    ensemble = as_ensemble(flows)
    factors = unit_volumes(ensemble.dates, ensemble.step, ensemble.unit)
    ends = steps.step_starts(ensemble.dates[0], len(factors) + 1, ensemble.step)[1:]
    months = np.r_[ensemble.dates[:1], ends].astype("M8[M]")
    rows = np.union1d(np.flatnonzero(months[1:] != months[:-1]), [len(ends) - 1])
    found = [
        quantile(
            np.cumsum(ensemble.flows[:, :, site].values * factors, axis=1, dtype=float)[:, rows].T,
            1 - np.array(EXCEEDANCES),
            weights_of(ensemble.flows),
        ).T
        for site in range(len(ensemble.sites))
    ]
    coords = {
        "site": ensemble.sites,
        "time": (ends[rows] - steps.DAY).astype(str),
        "exceedance": list(EXCEEDANCES),
    }
    about = {
        "from": str(ensemble.dates[0]),
        "units": ensemble.unit.volume if ensemble.unit else None,
        **provenance_of(ensemble.flows.attrs),
    }
    return xr.DataArray(np.array(found), coords, tuple(coords), attrs=about)


def volumes_text(volumes: xr.DataArray) -> str:
    units, parts = volumes.attrs["units"] or "the record's units", []
    for site in volumes:
        table = site.to_pandas().rename(columns="{:.0%}".format)
        table = table.rename_axis(index=None, columns="Through")
        places = int(np.clip(3 - np.log10(max(abs(float(site.max())), 1e-9)), 0, 6))
        text = table.to_string(float_format=f"{{:,.{places}f}}".format)
        parts.append(
            f"{site['site'].item()}: cumulative volume from {volumes.attrs['from']}, in {units}, "
            f"by its probability of being exceeded\n{text}"
        )
    return "\n\n".join(parts)


def outlook_summary(volumes: xr.DataArray, answers: xr.Dataset | None) -> dict[str, Any]:
    """As JSON data, with the probabilities of any `answers` from `storage`."""
    about = {"volume_units": volumes.attrs["units"], "volumes": _rows(volumes, "volume")}
    if answers is not None:
        for name in ("probability_below", "probability_of_shortage"):
            about[name] = _rows(answers[name], "probability")
    return about


def _rows(values: xr.DataArray, name: str) -> list[dict[Hashable, Any]]:
    dated = values.assign_coords(time=[str(each)[:10] for each in values["time"].values])
    return dated.to_series().rename(name).reset_index().to_dict("records")
