"""Today's code offers all that each release did. `interface.py` makes a release's record."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

import interface
import jaxhydro as jh
from jaxhydro import cli

FILES = sorted((Path(__file__).parent / "released").glob("*.json"))
RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in FILES}


def broken(offered, release="0.2.0"):
    return list(interface.breaks(RELEASES[release], offered))


@pytest.fixture(scope="module")
def results():
    return interface.results()


@pytest.mark.parametrize("release", RELEASES)
def test_names_arguments_fields_and_flags_stay(release):
    assert broken(interface.declarations(), release) == []


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_json_keys_attributes_and_columns_stay(release, results):
    assert broken(results, release) == []


@pytest.mark.slow
def test_a_lost_key_is_noticed(results):
    path = "jaxhydro inspect record.csv --units acre-ft --json"
    fewer = results["results"] | {path: set(results["results"][path]) - {"units"}}
    assert broken({"results": fewer}) == [f"{path} has lost units."]


def test_a_lost_name_method_or_flag_is_noticed(monkeypatch):
    monkeypatch.setattr(jh.metrics, "__all__", [x for x in jh.metrics.__all__ if x != "hurst"])
    monkeypatch.delattr(jh.Fitted, "summary")
    demo = next(x for x in cli.app.registered_commands if x.callback.__name__ == "demo")
    monkeypatch.setattr(demo, "name", "demo")
    monkeypatch.setattr(demo, "callback", lambda output=None, force=False: None)
    assert {
        "jh.metrics has lost hurst.",
        "jh.Fitted has lost summary.",
        "jaxhydro demo has lost -o.",
        "jaxhydro demo has lost --json.",
    } <= set(broken(interface.declarations()))


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (lambda seed, realizations, first=0, new=1, *, newer=2: None, None),
        (lambda seed, realizations=1, first=0: None, None),
        (lambda seed, realizations: None, "has lost first"),
        (lambda seed, realizations, *, first=0: None, "no longer takes first in position 3"),
        (lambda seed, realizations, new=1, first=0: None, "no longer takes first in position 3"),
        (lambda seed, realizations, first=1: None, "has changed the default of first from 0 to 1"),
        (lambda seed, realizations, first=0, *, new: None, "now requires new"),
    ],
)
def test_arguments_may_only_be_added(keys, fault, monkeypatch):
    monkeypatch.setattr(jh, "keys", keys)
    assert broken(interface.declarations()) == ([f"jh.keys {fault}."] if fault else [])


def test_fields_in_another_order_are_noticed(monkeypatch):
    class Moments(NamedTuple):
        mean: float
        skew: float
        deviation: float

    def moments(values) -> Moments: ...

    Moments.__module__ = jh.metrics.__name__
    monkeypatch.setattr(jh.metrics, "moments", moments)
    (fault,) = broken(interface.declarations())
    assert fault.startswith("jh.metrics.moments() has the fields ['mean', 'skew', 'deviation']")
