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
from jaxhydro.models.spells.spec import SPEC as SPELLS
from jaxhydro.models.weather.gauge_spec import SPEC as GAUGE
from jaxhydro.models.weather.spec import SPEC as WEATHER

SPECS: list[Spec[Any]] = [
    GAUGE,
    WEATHER,
    SPELLS,
    MARKOV,
    JOINT,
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
            f"{listing([each.name for each in record.variables], 12)}, or use model='weather'."
        )
    for option in choices.options:
        if option not in spec.options:
            name = spec.names[0] if choices.model == "auto" else choices.model
            others = [x for x in names if any(option in y.options and x in y.names for y in SPECS)]
            remedy = f", or use --model {' or '.join(others)}" if others else ""
            raise InputError(f"The {model_called(name)} has no {option}. Leave that out{remedy}.")
    return spec, notes
