"""Every public function documents its arguments and result, and its examples run."""

import doctest
import inspect
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from rivers import monthly
from supply import lone_reservoir


def public():
    for name in jh.__all__:
        found = getattr(jh, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{each}", getattr(found, each)) for each in found.__all__)
        else:
            yield name, found


FUNCTIONS = {name: x for name, x in public() if callable(x) and not inspect.isclass(x)}
ENTRY_POINTS = [name for name in FUNCTIONS if "." not in name or name.endswith(".fit")]
WITH_EXAMPLES = [name for name, x in FUNCTIONS.items() if ">>>" in (x.__doc__ or "")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_and_the_result_are_described(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    arguments = re.search(r"^Args:\n((?:    .*\n?)+)", text, re.MULTILINE)
    assert re.findall(r"^    (\w+):", arguments[1], re.MULTILINE) == list(signature.parameters)
    assert signature.return_annotation is None or "\nReturns:\n" in text
    assert name in WITH_EXAMPLES or name not in ENTRY_POINTS


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No better rule", "ignore:.* has gaps of")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = xr.DataArray(monthly().to_frame(), dims=("time", "site"), attrs={"units": "acre-ft"})
    names = {**vars(sys.modules[FUNCTIONS[name].__module__]), "jh": jh, "np": np, "jnp": jnp}
    names |= {"jax": jax, "record": record, "fitted": fitted, "flows": jh.generate(fitted)}
    names["system"] = jh.systems.load(lone_reservoir(names["flows"]["site"].item()))
    examples = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted
    assert not result.failed
