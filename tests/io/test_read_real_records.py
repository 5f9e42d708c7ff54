"""Real files are read rightly."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxhydro.errors import InputError, InputWarning
from jaxhydro.io.reading import read
from rains import real


def test_tidy_records_agree_with_pandas(shared_data):
    paths = sorted((shared_data / "records").glob("*.csv"))
    assert paths
    for path in paths:
        record, expected = read(path), pd.read_csv(path, index_col=0)
        assert record.site.values.tolist() == expected.columns.tolist()
        np.testing.assert_array_equal(record.time, pd.to_datetime(expected.index.astype(str)))
        np.testing.assert_allclose(record, expected, rtol=1e-14)


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
@pytest.mark.parametrize(
    ("name", "site", "units", "count", "total"),
    [
        ("logan_nwis.rdb", "10109001", "cfs", 34_699, 8_444_201),
        ("deckers_gaps_nwis.rdb", "03062500", "cfs", 14_510, 1_563_821.15),
        ("beaver_camels.txt", "10234500", "cfs", 7308, 353_073),
        ("alta_noaa.csv", "USC00420072", "in", 13_830, 2012.23),
    ],
)
def test_agency_files_need_no_flags(shared_data, name, site, units, count, total):
    record = read(shared_data / "agency" / name)
    assert (record.site.item(), record.units, record.count()) == (site, units, count)
    assert record.name == ("flow" if units == "cfs" else "precipitation")
    assert float(record.sum()) == pytest.approx(total, abs=0.005)


def test_a_gauge_with_no_discharge_is_left_out_aloud(shared_data):
    with pytest.warns(InputWarning, match="Left out 09071750"):
        record = read(shared_data / "agency/two_gauges_nwis.rdb")
    assert (record.site.item(), record.count()) == ("09070500", 4018)


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_ghcn_agrees_with_a_plain_parse(shared_data):
    record = read(shared_data / "agency/los_angeles_ghcn.dly")
    assert (record.name, record.units) == ("precipitation", "mm")
    np.testing.assert_array_equal(
        record.sel(time=slice("1921", None))[:, 0], real(shared_data, "los_angeles")
    )


@pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
def test_the_colorado_workbook(shared_data):
    path, tidy = (
        shared_data / "agency/colorado_natural_flow.xlsx",
        read(shared_data / "records/colorado_total.csv"),
    )
    with pytest.raises(InputError, match=r"--sheet.*TotalNaturalFlow"):
        read(path)
    record = read(path, sheet="TotalNaturalFlow")
    assert (record.units, len(record)) == ("acre-ft", len(tidy) + 3)
    xr.testing.assert_allclose(record[:-3], tidy, rtol=0, atol=0.5)
    annual = read(path, sheet="AnnualWYTotalNaturalFlow")
    assert annual.time.dt.year.values[[0, -1]].tolist() == [1906, 2020]
    np.testing.assert_allclose(annual, record.values[:-3].reshape(-1, 12, 29).sum(axis=1))
