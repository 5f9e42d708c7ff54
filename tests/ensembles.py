"""Made-up ensembles, for tests of files that need no model."""

import numpy as np
import xarray as xr

from jaxhydro.data.steps import Step, step_starts, to_axis


def made_up(step="monthly", units="cfs", start="2001-10-01", length=24, name="flow"):
    dates = step_starts(np.datetime64(start), length, Step.named(step))
    coords = {
        "realization": ("realization", [3, 4, 8], {"standard_name": "realization"}),
        "time": ("time", to_axis(dates), {"standard_name": "time", "axis": "T"}),
        "site": ["Lees Ferry", "fork"],
        "record_mean": ("site", [2.0, 3.0], {"long_name": "mean of the record", "units": units}),
        "weight": ("realization", [0.25, 0.25, 0.5]),
        "drawn_mean": (("realization", "site"), np.arange(6).reshape(3, 2) / 8 + 0.75),
    }
    values = (np.arange(6 * length, dtype="f4").reshape(3, length, 2) % 997 + 1) / 7
    about = {"long_name": f"synthetic {name}", "units": units, "step": step, "seed": 1}
    return xr.DataArray(values, coords, ("realization", "time", "site"), name, about)
