"""`jaxhydro.example`."""

from importlib import resources
from typing import Any

import xarray as xr

from jaxhydro.arguments import one_of
from jaxhydro.io.reading import read

_NAMES = ("flat_brook", "delaware", "seattle", "seattle_weather")
_GAUGES = {
    "01434000": "Port Jervis",
    "01438500": "Montague",
    "01440000": "Flat Brook",
    "01463500": "Trenton",
}


def example(name: str = "flat_brook") -> Any:
    """Load a record that ships with jaxhydro. All are in the public domain.

    Args:
        name: "flat_brook" is the monthly flow of Flat Brook, New Jersey (USGS 01440000), in m3/s
            for 1945-2024. "delaware" adds the Delaware River at Port Jervis (01434000), Montague
            (01438500) and Trenton (01463500), which reservoirs regulate. "seattle" is NOAA's daily
            precipitation at Seattle, in mm for 2012-15. "seattle_weather" adds each day's maximum
            and minimum temperature.

    Returns:
        A record over (time, site), as from `read`. For "seattle_weather" it is a Dataset.

    Example:
        >>> dict(jh.example("delaware").sizes)
        {'time': 960, 'site': 4}
    """
    one_of("example", name, _NAMES)
    if name in ("flat_brook", "delaware"):
        flows = _read("delaware.csv", units="m3/s")
        flows = flows.assign_coords(site=[_GAUGES[gauge] for gauge in flows["site"].values])
        return flows if name == "delaware" else flows.sel(site=["Flat Brook"])
    rain = _read("seattle.csv", variable="precipitation").assign_coords(site=["Seattle"])
    if name == "seattle":
        return rain
    temperatures = _read("seattle_temperature.csv", variables="all")
    return xr.Dataset({"precipitation": rain, **temperatures.assign_coords(site=["Seattle"])})


def _read(name: str, **options: Any) -> Any:
    with resources.as_file(resources.files("jaxhydro") / "data" / name) as path:
        return read(path, **options)
