"""HEC-DSS collections and records."""

import os
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro.data.steps import Step
from jaxhydro.io.dss import record_of
from jaxhydro.io.dss_library import Pathname, Series, creating
from jaxhydro.io.ensembles import dss, is_ensemble

hecdss = pytest.importorskip("hecdss", reason="the dss extra is not installed")


def store(path, series):
    with creating(path) as file:
        for name, (values, stamp, units, data_type) in series.items():
            own = Series(np.array(values, float), np.datetime64(stamp), units, data_type)
            file.put_series(Pathname.parse(name), own)
    return path


@pytest.mark.parametrize(
    ("step", "units", "name", "length", "parts", "stamp", "stored"),
    [
        ("monthly", "acre-ft", "flow", 30, "FLOW//1Month", (2001, 11, 1), ("AC-FT", "PER-CUM")),
        ("annual", "m3/s", "flow", 450, "FLOW//1Year", (2002, 10, 1), ("CMS", "PER-AVER")),
        ("weekly", "cfs", "flow", 1000, "FLOW//1Week", (2001, 10, 8), ("CFS", "PER-AVER")),
        ("daily", "mm", "precipitation", 900, "PRECIP-INC//1Day", (2001, 10, 2), ("MM", "PER-CUM")),
    ],
)
def test_hecdss_reads_members_stamped_at_the_end(
    tmp_path, capfd, step, units, name, length, parts, stamp, stored
):
    flows = made_up(step, units, length=length, name=name)
    jh.write(flows, tmp_path / "out.dss")
    back = jh.read_ensemble(tmp_path / "out.dss")
    xr.testing.assert_equal(back, flows)
    assert (back.name, back.attrs) == (flows.name, flows.attrs)
    assert capfd.readouterr() == ("", "")
    assert list(tmp_path.iterdir()) == [tmp_path / "out.dss"]
    with hecdss.HecDss(str(tmp_path / "out.dss")) as file:
        series = file.get(f"//fork/{parts}/C:000009|JAXHYDRO/")
    assert (series.times[0], (series.units, series.data_type)) == (datetime(*stamp), stored)
    assert [str(x)[:10] for x in series.times[:-1]] == [
        str(x)[:10] for x in flows["time"].values[1:]
    ]
    np.testing.assert_array_equal(series.values, flows[2, :, 1])


def test_long_attributes_are_stored_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(dss, "_TEXT_SIZE", 37)
    jh.write(flows := made_up().assign_attrs(notes="Río " + " " * 99), tmp_path / "out.dss")
    assert jh.read_ensemble(tmp_path / "out.dss").attrs == flows.attrs


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (made_up("quarterly"), "no quarterly interval"),
        (made_up("weekly", length=1001), "over 1,000 weeks"),
        (made_up(start="9998-01-01"), "holds dates from"),
        (made_up(start="0001-01-01"), "holds dates from"),
        (made_up(units="buckets"), "state their units"),
        (made_up().assign_coords(site=["a/b", "c"]), "no slash"),
        (made_up().assign_coords(site=["Río", "c"]), "ASCII"),
        (made_up().assign_coords(site=["a", "A"]), "ignores case"),
        (made_up().assign_coords(realization=[0, 1, 999_999]), "has room for"),
        (made_up().where(made_up() < 9), "no finite value"),
    ],
)
def test_what_dss_cannot_hold_is_refused_and_leaves_nothing(tmp_path, flows, message):
    with pytest.raises(jh.InputError, match=message):
        jh.write(flows, tmp_path / "out.dss")
    assert not list(tmp_path.iterdir())


def test_the_extra_is_named_when_it_is_absent(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hecdss", None)
    with pytest.raises(jh.InputError, match=r"jaxhydro\[dss\]"):
        jh.write(made_up(), tmp_path / "out.dss")


FULL_DISK = """
import os, resource, sys
import jaxhydro as jh
flows, most = jh.read_ensemble(sys.argv[1]).load(), resource.getrlimit(resource.RLIMIT_FSIZE)
size = os.path.getsize(sys.argv[1])
for limit in (0, size // 100, size // 3, size * 9 // 10, size - 100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most[1]))
    try:
        jh.write(flows, sys.argv[1], force=True)
    except jh.InputError as error:
        print(str(error)[:12])
    resource.setrlimit(resource.RLIMIT_FSIZE, most)
"""


def test_a_full_disk_is_reported_quietly_and_keeps_the_old_file(tmp_path):
    jh.write(flows := made_up("daily", length=4000), path := tmp_path / "out.dss")
    run = subprocess.run([sys.executable, "-c", FULL_DISK, path], capture_output=True, text=True)
    assert (run.returncode, run.stderr, run.stdout) == (0, "", "Cannot write\n" * 5)
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_equal(jh.read_ensemble(path), flows)


def test_another_programs_collection_opens(tmp_path):
    members = {
        f"/BASIN/DAM/FLOW//1Month/C:00000{n}|ESP/": ([n, 5], "2030-02-01", "ACFT", "PER-CUM")
        for n in (1, 2)
    }
    flows = jh.read_ensemble(store(tmp_path / "theirs.dss", members))
    assert flows.values[..., 0].tolist() == [[1, 5], [2, 5]]
    assert flows.attrs == {"step": "monthly", "units": "acre-ft"}
    assert str(flows["time"].values[0])[:10] == "2030-01-01"


@pytest.fixture
def records(tmp_path):
    series = {
        "/R/UPPER/FLOW//1Month/OBS/": ([1, -901, 3], "1990-11-01", "CFS", "PER-AVER"),
        "/R/LOWER/FLOW//1Month/OBS/": ([4, 5, 6], "1990-12-01", "cfs", "PER-AVER"),
        "/R/METRIC/FLOW//1Month/OBS/": ([4, 5, 6], "1990-12-01", "CMS", "PER-AVER"),
        "/R/WEEKS/FLOW//1Week/OBS/": ([4, 5, 6], "1990-12-08", "CFS", "PER-AVER"),
        "/R/HOURS/FLOW//1Hour/OBS/": ([4, 5, 6], "1990-12-08", "CFS", "INST-VAL"),
        "/R/SPOT/FLOW//1Day/OBS/": ([4, 5, 6], "1990-12-08", "CFS", "INST-VAL"),
        "/R/RAIN/PRECIP-CUM//1Day/OBS/": ([4, 5, 6], "1990-12-08", "MM", "INST-CUM"),
    }
    return store(tmp_path / "records", series)


def test_a_record_is_dated_by_the_starts_of_its_periods(records):
    record = record_of(records, ["/r/upper/flow/01Jan1990/1MONTH/obs/", "lower"], None)
    assert (str(record.start), record.step, record.unit.name) == ("1990-10-01", Step.MONTHLY, "cfs")
    assert record.sites == ("UPPER", "LOWER")
    np.testing.assert_array_equal(record.values.T, [[1, np.nan, 3, np.nan], [np.nan, 4, 5, 6]])
    assert str(record_of(records, ["WEEKS"], None).start) == "1990-12-01"
    with pytest.warns(jh.InputWarning, match="INST-VAL"):
        assert str(record_of(records, ["SPOT"], None).start) == "1990-12-07"
    assert not is_ensemble(records)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (None, "--column from:\n  /R/LOWER/FLOW//1Month/OBS/\n"),
        (["nowhere"], "(?s)names no series.*/R/UPPER/FLOW//1Month/OBS/"),
        (["UPPER", "METRIC"], "different units"),
        (["UPPER", "WEEKS"], "different intervals"),
        (["/R/HOURS/FLOW//1Hour/OBS/"], "interval 1Hour"),
        (["RAIN"], "running total"),
    ],
)
def test_a_doubtful_record_is_refused(records, columns, message):
    with pytest.raises(jh.InputError, match=message):
        record_of(records, columns, None)


def test_averaged_monthly_precipitation_may_be_a_daily_depth(tmp_path):
    series = {"/R/HILL/PRECIP//1Month/OBS/": ([2, 3], "1990-11-01", "MM", "PER-AVER")}
    path = store(tmp_path / "rain", series)
    with pytest.warns(jh.InputWarning, match="--units mm/day"):
        assert jh.read(path).units == "mm"
    assert jh.read(path, units="mm/day").units == "mm/day"


def test_a_file_that_is_cut_short_is_refused(records):
    records.write_bytes(records.read_bytes()[:-5000])
    with pytest.raises(jh.InputError, match="cut short"):
        record_of(records, ["UPPER"], None)


def test_the_mississippi_at_st_louis():
    if "JAXHYDRO_DATA" not in os.environ:
        pytest.skip("JAXHYDRO_DATA does not name the folder of real records")
    path = Path(os.environ["JAXHYDRO_DATA"], "agency", "hec_sample7.dss")
    record = record_of(path, ["/MISSISSIPPI/ST. LOUIS/FLOW//1Day/OBS/"], None)
    assert (np.isfinite(record.values).sum(), str(record.start)) == (54_152, "1861-01-01")


def test_generate_writes_it(fitted, tmp_path):
    back = jh.generate(fitted, 3, 4, output=tmp_path / "out.dss")
    xr.testing.assert_equal(back, jh.generate(fitted, 3, 4))
