"""Parts that are repeated, mixed or used up; and the record that a model holds."""

import warnings

import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro.data.conversion import as_record
from jaxhydro.data.joining import joined
from rivers import basin, monthly, storms

ANSWERS = {
    "storage": lambda flows: jh.storage(flows, 0.7),
    "droughts": lambda flows: jh.droughts(flows, monthly(), durations=12),
}
FORMS = {"list": list, "iterator": iter, "joined": lambda parts: xr.concat(parts, "realization")}


@pytest.fixture(scope="module")
def part(fitted):
    return jh.generate(fitted, 40, 60, seed=1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("answer", ANSWERS)
def test_repeats_are_counted_and_other_seeds_are_none(fitted, part, answer, form):
    with pytest.warns(jh.InputWarning, match=r"10 repeated realizations.*\(50, 51, 52 and 7 more"):
        assert ANSWERS[answer](FORMS[form]([part, part[50:]])).attrs["seed"] == 1
    parts = FORMS[form]([part, jh.generate(fitted, 40, 60, seed=2)])
    assert ANSWERS[answer](parts).attrs.get("seed") == (None if form == "joined" else "1,2")
    assert form != "joined" or parts.attrs["seed"] == 1


def test_other_functions_notice_repeats_too(part, tmp_path):
    twice = xr.concat([part, part], "realization")
    for use in (lambda x: jh.select(x, 5), lambda x: jh.validate(monthly(), {"a": x})):
        with pytest.warns(jh.InputWarning, match="60 repeated"):
            use(twice)
        with pytest.raises(jh.InputError, match="Part 2 has 60 repeated"):
            use([part, part])
    with pytest.raises(jh.InputError, match="Part 2 has 60 repeated"):
        jh.write([part, part], tmp_path / "twice.nc")


def test_dry_realizations_are_no_repeats():
    assert len(joined([made_up() * 0, made_up() * 0])) == 6


@pytest.mark.parametrize("answer", ANSWERS)
@pytest.mark.parametrize(
    ("label", "noun"),
    [("scenario", "scenario"), ("model_hash", "model"), ("covariates_hash", "path of covariates")],
)
def test_a_mixture_is_not_taken_for_its_first_part(part, answer, label, noun):
    first = part[:30].assign_attrs({label: '{"persistence": 0.1}'})
    with pytest.warns(jh.InputWarning, match=f"differs from the first in its {noun}, so"):
        found = ANSWERS[answer]([first, part[30:]])
    assert "scenario" not in found.attrs
    assert part.attrs["model_hash"] in found.attrs["model_hash"].split(",")


@pytest.mark.parametrize("answer", [*ANSWERS, "write"])
def test_blocks_are_whole_however_often_they_are_used(fitted, part, answer, tmp_path):
    def written(flows):
        jh.write(flows, tmp_path / "flows.nc", force=True)
        return jh.read_ensemble(tmp_path / "flows.nc").load()

    use, blocks = ANSWERS.get(answer, written), jh.blocks(fitted, 40, 60, seed=1)
    first = use(blocks)
    xr.testing.assert_allclose(
        first.drop_vars(["start", "end"], errors="ignore"),
        use(part).drop_vars(["start", "end"], errors="ignore"),
        rtol=1e-4,
    )
    xr.testing.assert_identical(use(blocks), first)
    assert (sum(map(len, blocks)), list(blocks)) == (60, [])
    with pytest.warns(jh.InputWarning, match="all 60 realizations count"):
        xr.testing.assert_identical(use(blocks), first)
    with pytest.raises(jh.InputError, match="used up"):
        use(block for block in blocks)


def test_joined_parts_index_as_numpy_does(part):
    whole = joined([part[25:], part[:7].transpose("time", ...), part[7:25]])
    assert whole.attrs["draws"] == 3 * part.attrs["draws"]
    for key in np.s_[3, -1, :, 5:30, ::-7, [59, 0, 8, 8], 4:4, (slice(6, 9), [2, 1], 0), (8, 3)]:
        np.testing.assert_array_equal(whole[key], part[key], strict=True)


def test_only_the_parts_that_are_used_are_read(part, tmp_path):
    paths = [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    for path, own in zip(paths, (part[:30], part[30:]), strict=True):
        jh.write(own, path)
    whole = jh.read_ensemble(paths)
    paths[0].unlink()
    np.testing.assert_array_equal(whole[30:], part[30:])
    with pytest.raises(jh.InputError, match="removed"):
        whole.load()


def test_the_variables_of_parts_are_joined(tmp_path):
    whole = xr.Dataset({"flow": made_up(), "tmax": made_up(units="degC", name="tmax") + 1})
    jh.write([whole.isel(realization=[2]), whole.isel(realization=[0, 1])], tmp_path / "a.nc")
    xr.testing.assert_equal(jh.read_ensemble(tmp_path / "a.nc"), whole)


@pytest.mark.parametrize(
    ("model", "record"),
    [("fitted", monthly), ("joint", basin), ("staged", basin), ("daily", storms)],
)
def test_a_model_holds_its_record(request, model, record):
    held, given = as_record(request.getfixturevalue(model)), as_record(record())
    assert (held.start, held.step, held.sites) == (given.start, given.step, given.sites)
    np.testing.assert_allclose(held.values, given.values, rtol=1e-6)


def test_a_model_of_weeks_gives_weeks_and_not_the_days_between():
    weeks = storms().resample("7D").mean()[:-1]
    weeks.attrs["week_stamp"] = "first"
    with warnings.catch_warnings(action="ignore", category=jh.InputWarning):
        held = as_record(jh.fit(weeks, units="cfs"))
    assert (held.step.label, held.start) == ("weekly", weeks.index[0])
    np.testing.assert_allclose(held.values.ravel(), weeks.to_numpy().ravel(), rtol=1e-5)


def test_estimates_do_not_pass_as_measured(rainy):
    record = basin()
    record.iloc[:120, 1] = np.nan
    with pytest.warns(jh.InputWarning):
        fitted = jh.fit(record, units="acre-ft")
    np.testing.assert_allclose(as_record(fitted).values, record, rtol=1e-6)
    with pytest.raises(jh.InputError, match="Give the record itself"):
        jh.validate(rainy)
