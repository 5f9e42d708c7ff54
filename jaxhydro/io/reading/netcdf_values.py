"""The values of a netCDF variable: unpacked, with gaps where CF says that there are none."""

import numpy as np
import xarray as xr

from jaxhydro.errors import counted, warn

# What the netCDF library leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
# Above any measurement, and below the fills of 64-bit integers, CMIP (1e20) and floats (1e37).
_HUGE = 1e18
_FAILED = ("bad", "bad_data", "fail", "failed", "invalid", "rejected")


def unpacked(dataset: xr.Dataset, series: xr.DataArray) -> xr.DataArray:
    """`series` comes from a dataset opened without masking or scaling."""
    raw, attrs = series.values, series.attrs
    marks = np.concatenate([numbers(attrs.get(key)) for key in ("_FillValue", "missing_value")])
    declared = np.isin(raw, _as_stored(marks, raw)) | np.isnan(raw)
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i"
    stored = raw.astype(f"u{raw.itemsize}") if unsigned else raw
    values = stored.astype(float) * _number(attrs, "scale_factor", 1)
    values += _number(attrs, "add_offset", 0)

    filled = np.isfinite(raw) & (np.abs(raw.astype(float)) >= _HUGE)
    if "_FillValue" not in attrs and not unsigned:
        filled |= raw == _DEFAULT_FILLS.get(raw.dtype.str[1:], np.nan)
    gaps = declared
    for found, reason in (
        (filled, "being a fill value"),
        (_out_of_range(series, stored, values), "lying outside its valid range"),
        (_flagged(dataset, series), "having failed a quality check"),
    ):
        if (new := found & ~gaps).any():
            warn(
                f"Read {counted(new.sum(), 'value')} of {series.name} as missing, {reason}, "
                f"such as {values[new][0]:g}."
            )
        gaps = gaps | found
    return series.copy(data=np.where(gaps, np.nan, values))


def numbers(attribute: object) -> np.ndarray:
    """Some writers give numbers as text, and some give words where numbers belong."""
    try:
        listed = attribute.replace(",", " ").split() if isinstance(attribute, str) else attribute
        return np.array([] if listed is None else listed, float).ravel()
    except ValueError:
        return np.array([])


def _number(attrs: dict[str, object], key: str, default: float) -> float:
    # By way of text, so that a float32 0.1 is a tenth.
    return float(str(np.ravel(np.asarray(attrs.get(key, default)))[0]))


def _as_stored(given: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """A double of -999.9 must match the same number in a variable of float32."""
    with np.errstate(over="ignore"):
        return given.astype(raw.dtype) if raw.dtype.kind == "f" else given


def _out_of_range(series: xr.DataArray, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
    outside = np.zeros(stored.shape, bool)
    for key, at, beyond in (
        ("valid_range", 0, np.less),
        ("valid_range", 1, np.greater),
        ("valid_min", 0, np.less),
        ("valid_max", 0, np.greater),
    ):
        if len(limits := numbers(series.attrs.get(key))) <= at:
            continue
        limit, kind = limits[at : at + 1], np.asarray(series.attrs[key]).dtype.kind
        if stored.dtype != series.dtype and limit < 0:  # unsigned, but written as signed
            limit += 256.0**stored.itemsize
        # CF gives the limits of packed values packed, but some writers give them as real numbers.
        real = kind == "f" and stored.dtype.kind != "f"
        outside |= beyond(values, limit) if real else beyond(stored, _as_stored(limit, stored))
    return outside


def _flagged(dataset: xr.Dataset, series: xr.DataArray) -> np.ndarray:
    failed = np.zeros(series.shape, bool)
    for name in str(series.attrs.get("ancillary_variables", "")).split():
        if name in dataset and dataset[name].dims == series.dims:
            flags = dataset[name]
            meanings = str(flags.attrs.get("flag_meanings", "")).lower().split()
            pairs = zip(numbers(flags.attrs.get("flag_values")), meanings, strict=False)
            failed |= np.isin(flags.values, [code for code, word in pairs if word in _FAILED])
    return failed
