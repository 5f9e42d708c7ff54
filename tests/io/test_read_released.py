"""What a release read rightly is still read the same.

Each line of `released_readings.jsonl` has a file, the options, the releases whose readers were run
on it, and what they gave: each variable's name, units, first sites, first date, shape and sum.
"""

import json
from pathlib import Path

import pytest

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")

LINES = Path(__file__).with_name("released_readings.jsonl").read_text(encoding="utf-8").split("\n")
CASES = [json.loads(line) for line in LINES if line]


def assert_same(path, case):
    data = jh.read(path, **case["options"])
    records = [*data.values()] if hasattr(data, "data_vars") else [data]
    for record, (*labels, total) in zip(records, case["result"], strict=True):
        sites, first = record["site"].values.tolist()[:6], str(record["time"].values[0])[:10]
        assert [record.name, record.attrs.get("units"), sites, first, [*record.shape]] == labels, (
            case
        )
        assert float(record.sum()) == pytest.approx(total, rel=1e-9, abs=1e-4), case


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_made_up_files(tmp_path, release):
    cases = [case for case in CASES if "text" in case and case["releases"][0] == release]
    assert len(cases) > 50
    for case in cases:
        (path := tmp_path / "record").write_text(case["text"], encoding="utf-8")
        assert_same(path, case)


@pytest.mark.parametrize("case", [x for x in CASES if "shared" in x], ids=lambda x: x["shared"])
def test_real_files(shared_data, case):
    assert_same(shared_data / case["shared"], case)
