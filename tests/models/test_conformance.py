"""What every model in the registry must do, and that one file and one line add another."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.models import registry
from rivers import keys, lowered, monthly, storms
from toy import LognormalSpec

FOLDER = Path(__file__).parents[1] / "io"
FILES = [
    *sorted(FOLDER.glob("version1/models/*")),
    *sorted(FOLDER.glob("version2/models/*weather*")),
    FOLDER / "version3/models/nested.npz",
    FOLDER / "version3/models/runoff.npz",
]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:The model cannot meet this scenario"),
    pytest.mark.filterwarnings("ignore:The change in .* as it was"),
    pytest.mark.filterwarnings("ignore:The model was fitted under method version"),
]


@pytest.fixture(autouse=True)
def _register_the_toy(monkeypatch):
    monkeypatch.setattr(registry, "SPECS", [*registry.SPECS, LognormalSpec()])


@pytest.fixture(params=[*FILES, "toy"], ids=lambda each: Path(each).stem)
def model(request, _register_the_toy):
    if request.param == "toy":
        return jh.fit(monthly(), "lognormal", units="acre-ft")
    return jh.load(request.param)


def scenario_for(model):
    """Weather takes a change of its first draws, and one of its days."""
    changes = model._traits.changes
    return jh.Scenario(**dict.fromkeys({changes[0], *{"temperature"} & {*changes}}, 0.2))


def values_of(made):
    """`[realization, time, column]`, of an ensemble or of what `simulate` gives."""
    parts = [made[name] for name in sorted(made)] if isinstance(made, Mapping) else [made]
    return np.concatenate(parts, axis=2)


def test_every_kind_is_tested():
    kinds = {jh.load(path)._spec.kind for path in FILES}
    assert {*kinds, "lognormal"} == {spec.kind for spec in registry.SPECS}


def test_it_is_the_same_after_saving_and_loading(model, tmp_path):
    jh.save(model, tmp_path / "model.npz")
    again = jh.load(tmp_path / "model.npz")
    assert repr(again) == repr(model)
    xr.testing.assert_identical(jh.generate(again, 2, 3), jh.generate(model, 2, 3))


def test_slices_prefixes_and_streams_are_the_same_to_the_bit(model, tmp_path):
    given = {"seed": 5, "scenario": scenario_for(model)}
    whole = jh.generate(model, 11, 6, first=997, **given)
    part = jh.generate(model, 2, 3, first=999, **given)
    np.testing.assert_array_equal(values_of(part), values_of(whole)[2:5, : part.sizes["time"]])
    xr.testing.assert_identical(
        jh.generate(model, 11, 6, first=997, output=tmp_path / "f.nc", **given), whole
    )


def test_its_stages_give_the_same_under_jit_as_in_blocks_and_lower_for_accelerators(model):
    step, scenario = None if model.days is None else "daily", scenario_for(model)

    @partial(jax.vmap, in_axes=(0, None))
    def job(key, arrays):
        traced = replace(model, model=arrays[0], days=arrays[1])
        return jh.simulate(key, jh.prepare(traced, scenario, step=step), 2)

    made = values_of(jh.generate(model, 2, 16, seed=5, scenario=scenario))
    found = values_of(jax.jit(job)(jh.keys(5, 16), (model.model, model.days)))
    assert np.median(abs(found - made)) < 1e-4 * made.std()
    # Rounding may change a discrete choice, and so a whole realization.
    assert np.isclose(found, made, 1e-3, 1e-4 * made.std()).all(axis=(1, 2)).mean() >= 0.75
    lowered(job, keys(16), (model.model, model.days))


def test_the_toy_fits_takes_a_scenario_splits_days_and_runs_from_the_command(tmp_path):
    record = monthly()
    fitted, logs = jh.fit(record, "lognormal", units="af"), np.log(record.values).reshape(-1, 12)
    made = jh.generate(fitted, 50, 200)
    found = np.log(made.values).reshape(-1, 12).mean(axis=0)
    np.testing.assert_allclose(found, logs.mean(axis=0), atol=4 * logs.std(axis=0).max() / 100)
    drier = jh.generate(fitted, 50, 200, scenario=jh.Scenario(mean=-0.3))
    np.testing.assert_allclose(drier, 0.7 * made, rtol=1e-4)
    assert jh.generate(jh.fit(storms(), "lognormal", units="cfs"), 1, 1).attrs["step"] == "daily"
    record.to_csv(tmp_path / "gauge.csv", index_label="date")
    with pytest.raises(SystemExit, match="0"):
        main(
            ["storage", str(tmp_path / "gauge.csv"), "--model", "lognormal", "--realizations", "50"]
        )


def test_it_lowers_with_uncertainty(model, rainy):
    model = rainy if model._spec.kind == "spells" else model  # the file lacks its totals
    lowered(lambda key, model: jh.simulate(key, model, 2, uncertainty=True), keys(1)[0], model)
