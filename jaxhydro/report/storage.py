"""Summaries of the storage that an ensemble calls for."""

from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.errors import counted
from jaxhydro.report.wording import figure

_PERCENTILES = (5, 50, 90, 95, 99)


def storage_summary(storage: xr.DataArray) -> dict[str, Any]:
    """The distribution of `storage[realization, site, yield]` across realizations, as JSON data."""
    results = []
    for site in storage.transpose("site", "yield", "realization"):
        for values in site:
            share, annual = float(values["yield"]), float(values["mean_annual_flow"])
            levels = np.percentile(values.values.astype(np.float64), _PERCENTILES).tolist()
            results.append(
                {
                    "site": str(values["site"].item()),
                    "yield": share,
                    "annual_demand": share * annual,
                    "mean": float(values.values.mean(dtype=np.float64)),
                    "percentiles": dict(zip(map(str, _PERCENTILES), levels, strict=True)),
                }
            )
    return {"realizations": storage.sizes["realization"], **storage.attrs, "storage": results}


def storage_text(summary: dict[str, Any]) -> str:
    lines = [
        f"Storage that meets the demand throughout {summary['years']:g} years, in "
        f"{summary['units'] or 'the units of the flows'}, "
        f"over {counted(summary['realizations'], 'realization')}.",
        f"Yield is a share of the {summary['mean_of']}'s mean flow. "
        "The storage under 95% is enough in 95% of realizations.",
    ]
    header = ["yield", "demand/year", "mean", *(f"{level}%" for level in _PERCENTILES)]
    for site in dict.fromkeys(result["site"] for result in summary["storage"]):
        rows = [header] + [
            [
                f"{result['yield']:g}",
                *map(_figure, [result["annual_demand"], result["mean"]]),
                *map(_figure, result["percentiles"].values()),
            ]
            for result in summary["storage"]
            if result["site"] == site
        ]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        lines += ["", site, *("".join(map(str.rjust, row, widths)) for row in rows)]
    return "\n".join(lines)


def _figure(value: float) -> str:
    return figure(value, 4)
