"""A system's file: what is read, what is refused, and what is written."""

import jax
import numpy as np
import pytest

import jaxhydro as jh
from supply import made_up, random_system, town

FLOWS = made_up(2, 3)


def changed(place, value):
    """The town's system with one key set, or with None taken out."""
    tables = own = town()
    *path, last = (int(x) if x.isdigit() else x for x in place.split("."))
    for key in path:
        own = own[key]
    own[last] = value
    return tables


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("reservoirs.upper.capacty", 1, r"reservoirs\.upper\.capacty .* Did you mean 'capacity'"),
        ("restriction", [], "Did you mean 'restrictions'"),
        ("failure.every", 5, r"failure\.every .* The keys are return_period"),
        ("reservoirs.upper.capacity", None, r"reservoirs\.upper lacks the key 'capacity'"),
        ("demands.city.from", None, r"demands\.city lacks the key 'from'"),
        ("demands.city.from", ["uper"], r"demands\.city\.from names 'uper'.* mean 'upper'"),
        ("demands.city.from", ["side", "side"], "no name is repeated"),
        ("reservoirs.weir.to", "upper", "loop: upper to lower to weir to upper"),
        ("reservoirs.side.to", "side", "loop: side to side"),
        ("reservoirs.upper.capacity", "12 Ml/d", "a volume, and not a rate"),
        ("reservoirs.upper.capacity", "12 mm", r"upper\.capacity is in mm.* system's units, Ml"),
        ("reservoirs.upper.capacity", -1, r"upper\.capacity must be .* zero or more"),
        ("reservoirs.upper.capacity", True, r"upper\.capacity must be"),
        ("reservoirs.upper.capacity", float("nan"), r"upper\.capacity must be"),
        ("reservoirs.upper.dead_storage", 901, "more than the capacity"),
        ("reservoirs.upper.evaporation", 300, "lacks area_curve, depth_units, area_units"),
        ("reservoirs.upper.release_units", "cfs", r"upper\.release_units must be"),
        ("reservoirs.weir.pass_by", "2 buckets", r"weir\.pass_by must be .* known unit"),
        ("reservoirs.weir.pass_by", [1, 2, 3], "twelve of them"),
        ("reservoirs.weir.pass_by", [[1, 2], [3]], "twelve of them"),
        ("units", "Ml/d", "units must be a unit of volume"),
        ("restrictions.1.below", 0.32, r"restrictions\[2\]\.below crosses in October"),
        ("restrictions.1.below", 20, r"restrictions\[2\]\.below must be a share"),
        ("restrictions.1.saves", 0.05, "not added up"),
        ("restrictions.1.name", "failure", "Two levels have the name"),
        ("restrictions.0.return_period", 0.05, "years above 1"),
        ("transfers.pump.to", "weir", "to itself"),
        ("demands.city.pattern", [0] * 12, "not all zero"),
        ("demands", {}, "no demand"),
        ("reservoirs", ["upper"], "tables with names"),
    ],
)
def test_a_fault_is_named_by_its_key(place, value, message):
    with pytest.raises(jh.InputError, match=message):
        jh.systems.load(changed(place, value))


@pytest.mark.parametrize(
    ("system", "units", "message"),
    [
        (changed("reservoirs.side.inflow", "cc"), "Ml", r"side\.inflow .* 'cc'.* mean 'c'"),
        (town(), "mm/day", r"reservoirs\.upper\.inflow needs the catchment's area"),
        (changed("reservoirs.upper.inflow", {"site": "a", "area": 3}), "Ml", "takes no area"),
    ],
)
def test_flows_that_do_not_suit_the_system_are_refused(system, units, message):
    with pytest.raises(jh.InputError, match=message):
        jh.systems.operate(system, FLOWS.assign_attrs(units=units))


def test_a_system_must_state_units_that_the_flows_can_be_converted_to():
    lone = {"reservoirs": {"dam": {"inflow": "a", "capacity": 9}}}
    lone["demands"] = {"town": {"volume": 5, "from": "dam"}}
    with pytest.raises(jh.InputError, match='units = "ML"'):
        jh.systems.operate(lone, FLOWS)
    with pytest.raises(jh.InputError, match="units is mm, a depth"):
        jh.systems.operate({"units": "mm", **lone}, FLOWS)
    with pytest.warns(jh.InputWarning, match="unknown units"):
        jh.systems.operate(lone, FLOWS.drop_attrs())


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(jh.InputError, match=r"Cannot read .*absent\.toml"):
        jh.systems.load(tmp_path / "absent.toml")
    (path := tmp_path / "system.toml").write_text("units = Ml")
    with pytest.raises(jh.InputError, match=r"system\.toml is not a TOML file.*line 1"):
        jh.systems.load(path)
    path.write_bytes(b'\xef\xbb\xbfunit = "Ml"')
    with pytest.raises(jh.InputError, match=r"system\.toml: The key unit is not known"):
        jh.systems.load(path)


@pytest.mark.parametrize("seed", range(8))
def test_a_saved_system_is_read_back_exactly(seed, tmp_path):
    tables = random_system(seed) if seed else town()
    tables["demands"]['a "b".\\c\né\U0001f6b0'] = {
        "volume": "1e-7 m3/s",
        "from": [*tables["reservoirs"]],
    }
    tables["failure"] = {"return_period": np.inf}
    system = jh.systems.load(tables)
    jh.systems.save(system, path := tmp_path / "system.toml")
    (leaves, tree), (back, same) = map(jax.tree.flatten, (system, jh.systems.load(path)))
    assert tree == same
    assert all(map(np.array_equal, leaves, back))
    with pytest.raises(jh.InputError, match="already exists"):
        jh.systems.save(system, path)


def test_volumes_may_state_their_units():
    system = jh.systems.load(changed("reservoirs.upper.capacity", "0.9 GL"))
    assert system.reservoirs["upper"].capacity == pytest.approx(900)
