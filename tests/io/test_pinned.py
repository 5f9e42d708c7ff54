"""The values that each stored model gives in each stage. They change only with the method version.

After raising that, `PYTHONPATH=tests python tests/io/test_pinned.py` writes them anew.
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.version import METHOD_VERSION
from rivers import monthly

FILE = Path(__file__).parent / "pinned.json"
PINNED = json.loads(FILE.read_text(encoding="utf-8"))
MODELS = {path.stem: path for path in sorted(FILE.parent.glob("version*/models/*"))}
LATER = ("monthly", "nested", "adjusted")  # whose scenarios run no other code
DRAWN = {"realizations": 8, "seed": 7, "first": 3}
generate = partial(jh.generate, years=2, **DRAWN)


def changed(model):
    about = model.summary()
    given = {"mean": -0.1, "variability": 0.1, "persistence": 0.05}
    if about["model"] == "spell":
        given = {"amounts": 0.2, "dry_spells": 0.1}
    if about["variables"]:
        given |= {"temperature": 2, "precipitation": -0.1}
    return generate(model, scenario=jh.Scenario(**given))


def history_for(model):
    return monthly(3).rename(model.summary()["sites"][0])


STAGES = {
    "plain": (generate, list(MODELS)),
    "scenario": (changed, [x for x in MODELS if x not in ("covariates", "diagnostics", *LATER)]),
    "uncertainty": (
        partial(generate, uncertainty=True),
        ["days", "markov", "gauge_weather", *LATER[1:]],
    ),
    "direct": (partial(generate, direct=True), ["markov"]),
    "ramp": (partial(generate, scenario=jh.Scenario(jh.Ramp(0, -0.3))), ["markov"]),
    "forecast": (lambda x: jh.forecast(x, history_for(x), 6, **DRAWN), ["markov", "markov_paper"]),
    "totals": (lambda x: jh.disaggregate(x, [1500.0, 1900.0], **DRAWN), ["disaggregation"]),
    "path": (
        partial(generate, covariates=pd.Series(0.5, monthly(2).index, name="index")),
        ["covariates"],
    ),
}
CASES = [(model, stage) for stage, (_, models) in STAGES.items() for model in models]


def drawn(model, stage):
    """The model's hash, and a weighted sum of each realization."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.InputWarning)
        made = STAGES[stage][0](jh.load(MODELS[model]))
    assert made.attrs["method_version"] == METHOD_VERSION
    arrays = made.values() if hasattr(made, "data_vars") else [made]
    values = np.hstack([abs(each.values).reshape(8, -1) for each in arrays])
    return made.attrs["model_hash"], values @ np.linspace(1, 2, values.shape[1])


@pytest.mark.slow
@pytest.mark.parametrize(("model", "stage"), CASES)
def test_a_model_keeps_its_hash_and_its_realizations(model, stage):
    """Another processor's rounding may change a discrete choice, and so one realization or two."""
    model_hash, checksums = drawn(model, stage)
    assert (PINNED["method_version"], PINNED[model]["model_hash"]) == (METHOD_VERSION, model_hash)
    assert np.isclose(checksums, PINNED[model][stage], rtol=1e-4).sum() >= 6


if __name__ == "__main__":
    entries = [f' "method_version": {METHOD_VERSION}']
    for model in MODELS:
        found = {stage: drawn(model, stage) for name, stage in CASES if name == model}
        # A hash is that of a stored file, and never changes.
        own = {"model_hash": PINNED.get(model, {}).get("model_hash", found["plain"][0])}
        own |= {stage: [float(f"{x:.7g}") for x in sums] for stage, (_, sums) in found.items()}
        lines = ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in own.items())
        entries.append(f' "{model}": {{\n{lines}\n }}')
    FILE.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")
