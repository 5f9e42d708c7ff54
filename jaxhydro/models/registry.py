"""Every kind of model. `model="auto"` takes the first that suits the record."""

from typing import Any

from jaxhydro.arguments import one_of
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.errors import InputError, listing
from jaxhydro.models.base import Choices, Spec
from jaxhydro.models.baselines.spec import AutoregressionSpec, LinearSpec, NeighboursSpec
from jaxhydro.models.disaggregation.spec import SPEC as DISAGGREGATION
from jaxhydro.models.joint.spec import SPEC as JOINT
from jaxhydro.models.markov.spec import SPEC as MARKOV
from jaxhydro.models.nested.spec import SPEC as NESTED
from jaxhydro.models.runoff.spec import SPEC as RUNOFF
from jaxhydro.models.spells.spec import SPEC as SPELLS
from jaxhydro.models.weather.gauge_spec import SPEC as GAUGE
from jaxhydro.models.weather.spec import SPEC as WEATHER

SPECS: list[Spec[Any]] = [
    GAUGE,
    WEATHER,
    RUNOFF,
    SPELLS,
    MARKOV,
    JOINT,
    NESTED,
    DISAGGREGATION,
    AutoregressionSpec(),
    LinearSpec(),
    NeighboursSpec(),
]


def spec_of(model: object) -> Spec[Any]:
    for spec in SPECS:
        if isinstance(model, spec.pytree):
            return spec
    raise InputError(f"A {type(model).__name__} is not one of jaxhydro's models.")


def choose(record: Record, choices: Choices) -> tuple[Spec[Any], list[str]]:
    """The spec that is to fit the record, and notes on why."""
    names = dict.fromkeys(name for spec in SPECS for name in spec.names)
    one_of("model", choices.model, ("auto", *names))
    notes: list[str] = []
    for spec in SPECS:
        if not (spec.takes_datasets if record.variables else spec.takes_series):
            continue
        suits, said = spec.suits(record, choices) if choices.model == "auto" else (False, [])
        notes += said
        if suits or choices.model in spec.names:
            break
    else:
        raise InputError(
            f"The {model_called(choices.model)} takes one variable. Choose one of "
            f"{listing([each.name for each in record.variables], 12)}{_instead(record, choices)}."
        )
    if lacking := [option for option in choices.options if option not in spec.options]:
        name = spec.names[0] if choices.model == "auto" else choices.model
        raise InputError(
            f"The {model_called(name)} has no {' or '.join(lacking)}. Leave that out"
            f"{_instead(record, choices)}."
        )
    return spec, notes


def _instead(record: Record, choices: Choices) -> str:
    """The end of a remedy: any models that take both the record and the options."""
    names = dict.fromkeys(
        spec.names[-1]  # npl, which takes the options of np too
        for spec in SPECS
        if spec.names and spec.takes(record, choices) and set(choices.options) <= set(spec.options)
    )
    if not names:
        return ""
    return f", or use model={' or '.join(map(repr, names))} (--model {next(iter(names))})"
