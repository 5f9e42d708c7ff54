"""Real files are read rightly or refused."""

import numpy as np
import pandas as pd
import pytest

from jaxhydro.errors import InputError, InputWarning
from jaxhydro.io.reading import read


def test_tidy_records_agree_with_pandas(shared_data):
    paths = sorted((shared_data / "records").glob("*.csv"))
    assert paths
    for path in paths:
        record, expected = read(path), pd.read_csv(path, index_col=0)
        assert record.site.values.tolist() == expected.columns.tolist()
        np.testing.assert_array_equal(record.time, pd.to_datetime(expected.index))
        np.testing.assert_allclose(record, expected, rtol=1e-14)


def test_camels(shared_data):
    with pytest.warns(InputWarning, match="Left out 2 columns"):
        record = read(shared_data / "agency" / "beaver_camels.txt")
    assert record.shape == (7308, 1)
    assert record.sum() == 353_073


def test_noaa_with_a_column_chosen(shared_data):
    record = read(shared_data / "agency" / "alta_noaa.csv", "PRCP")
    assert record.count() == 13_830
    assert float(record.sum()) == pytest.approx(2012.23)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("alta_noaa.csv", "--column"),
        ("colorado_natural_flow.xlsx", "Excel"),
        ("deckers_gaps_nwis.rdb", "RDB"),
        ("logan_nwis.rdb", "RDB"),
        ("two_gauges_nwis.rdb", "RDB"),
        ("los_angeles_ghcn.dly", "GHCN"),
    ],
)
def test_other_agency_files_are_refused(shared_data, name, message):
    with pytest.raises(InputError, match=message):
        read(shared_data / "agency" / name)
