"""A fitted model, with the labels that it needs to make dated ensembles."""

import calendar
import hashlib
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxhydro.data.infilling import extension_of
from jaxhydro.data.labels import Labels, as_leaf, from_leaf
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.record import Record
from jaxhydro.data.steps import DAY, Step, step_start, water_year
from jaxhydro.data.variables import VARIABLES, WEATHER, sites_of
from jaxhydro.data.weeks import to_weeks
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models import registry
from jaxhydro.models.base import Json, Spec, Traits
from jaxhydro.stages.covariates import stage as covariates
from jaxhydro.stages.covariates.model import Covariates
from jaxhydro.stages.days import stage as daily
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.draws import Annual, Draws
from jaxhydro.stages.sites import table_of
from jaxhydro.stages.uncertainty import stage as uncertainty
from jaxhydro.stages.uncertainty.posterior import LONG_MEMORY
from jaxhydro.version import EARLIER_METHODS, METHOD_VERSION, __version__

_ARRAYS = ("model", "days", "_annual", "_covariates")
OVERWRITTEN = (
    "An earlier release changed measured flows in this model to fill a long gap, and its ensembles "
    "understate the risk at that site. Fit the record again."
)


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What `fit` and `load` return. Printing it says what was chosen and what was left out.

    It is a pytree. Its leaves are its attributes' arrays, and last its names and notes as bytes.

    Attributes:
        model: The core model, for the `simulate` of its module, such as `jaxhydro.markov`.
        days: For a daily record, the analogues that `jaxhydro.daily.split` takes.
    """

    model: Any
    days: Days | None
    _labels: Labels
    _annual: Annual = field(default_factory=dict)
    _covariates: Covariates | None = None

    @property
    def _spec(self) -> Spec[Any]:
        return registry.spec_of(self.model)

    @property
    def _traits(self) -> Traits:
        return self._spec.traits(self.model)

    @property
    def _draws(self) -> Draws:
        draws = self._spec.draws(self.model, self._labels)
        return draws.without_leap_days() if self._counts_days else draws

    @property
    def _counts_days(self) -> bool:
        """Whether the model's values are volumes that stand for daily ones, or for rates."""
        if (unit := self._labels.unit) and unit.is_rate:
            return any(x.holds_volumes and isinstance(self.model, x.pytree) for x in registry.SPECS)
        return self.days is not None

    @property
    def _reference_period(self) -> list[int] | None:
        if "reference_period" not in self._annual:
            return None
        first = int(water_year(self._labels.start))
        return [first + int(each) for each in np.asarray(self._annual["reference_period"])]

    @property
    def _long_memory(self) -> float:
        return float(f"{float(self._annual.get('long_memory', LONG_MEMORY)):.6g}")

    @property
    def _was_overwritten(self) -> bool:
        return "effective_years" not in self._annual and self._spec.overwrote(self.model)

    def summary(self) -> Json:
        """The model's kind, settings and bandwidths, and notes on the fit, as JSON data."""
        labels, held = self._labels, self._covariates
        weekly, extended = labels.default_step is Step.WEEKLY, {}
        if "effective_years" in self._annual:
            extended = extension_of(table_of(self.model).astype(float)).by_site(labels.modelled)
        return {
            "model": self._traits.name,
            **self._spec.describe(self.model, labels).summary,
            "sites": sites_of(labels.variables) or list(labels.sites),
            "variables": {
                x.name: {"kind": x.kind, "units": x.units, "sites": list(x.sites)}
                for x in labels.variables
            },
            "variable": labels.variable,
            "units": labels.unit.name if labels.unit else None,
            "step": labels.step.label,
            "daily": labels.step is Step.DAILY or (self.days is not None and not weekly),
            "start_month": labels.start_month,
            "period": list(labels.period),
            "values": labels.values,
            "reference_period": self._reference_period,
            "extended": extended,
            "long_memory": self._long_memory,
            "paleo": "paleo" in self._annual,
            "covariates": {} if held is None else covariates.summary(held, labels),
            "record_hash": labels.record_hash,
            "method_version": labels.method_version,
            "notes": [*labels.notes, *[OVERWRITTEN] * self._was_overwritten],
        }

    def _holds_record(self, step: Step | None = None) -> bool:
        require_valid(self)
        in_days = bool((step or self._labels.default_step).days) and self.days is not None
        return in_days or (self._spec.holds_record(self.model) and not self._was_overwritten)

    def _record(self, step: Step | None = None) -> Record:
        """The values that were fitted to, in float32 and at the level of any reference period.

        Any that were estimated are gaps.

        Args:
            step: That of the ensemble to compare it with. By default, the model's usual one.
        """
        labels, model, days = self._labels, self.model, self.days
        if not self._holds_record(step):
            raise InputError(
                f"The {model_called(self._traits.name)} does not hold its record as it was "
                "measured. Give the record itself."
            )
        start, own = labels.start, labels.step
        values = table_of(model).reshape(-1, len(labels.modelled)).astype(float)
        if self._spec.holds_volumes:
            values = values / labels.volumes(start, own, values.shape)
        if (step or labels.default_step).days and days is not None:
            months, starts = values, np.asarray(days.month_starts)
            values = np.where(np.asarray(days.observed)[:, None], days.flows, np.nan).astype(float)
            start, own = start - DAY * int(starts[0]), Step.DAILY
            known = np.append(0, np.cumsum(days.observed))[np.clip(starts, 0, len(values))]
            if lost := ((np.diff(known) < np.diff(starts)) & ~np.isnan(months).all(axis=1)).sum():
                warn(
                    "The model holds only the days that all sites have, and so lacks days of "
                    f"{counted(lost, 'month')} that some site has whole. To use those, give the "
                    "record itself."
                )
            if labels.default_step is Step.WEEKLY:  # its days were interpolated
                values, own = to_weeks(values, labels.unit), Step.WEEKLY
        first, last = np.flatnonzero(~np.isnan(values).all(axis=1))[[0, -1]]
        values, start = labels.sums.expand(values[first : last + 1]), step_start(start, first, own)
        return Record(values, start, own, labels.sites, labels.unit, labels.variable)

    def _hash(self) -> str:
        model, spec = self.model, self._spec
        structure = tuple((spec.stored(model).structure or {}).values())
        choices = (
            spec.hashed_as or spec.kind,
            structure,
            getattr(model, "signs", ()),
            self._labels.sums,
        )
        digest = hashlib.sha256(repr(choices).encode())
        for leaf in jax.tree.leaves([getattr(self, name) for name in _ARRAYS]):
            digest.update(np.asarray(leaf, "<f4").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        try:
            require_valid(self)
        except (InputError, TypeError):  # JAX also fills pytrees with tracers, shapes and axes
            return f"Fitted({self.model!r})"
        return self.describe()

    def _assumptions(self) -> dict[str, str]:
        lines = {}
        if period := self._reference_period:
            lines["Level"] = "that of {} to {}, to which the other years are scaled".format(*period)
        if "long_memory" in self._annual:
            lines["Prior"] = f"long memory has a probability of {self._long_memory:g}"
        return lines

    def describe(self, *, verbose: bool = False) -> str:
        """The text that printing the model gives.

        Args:
            verbose: Add the diagnostics, such as the bandwidths and why this model was chosen.
        """
        about = self.summary()
        _, headline, details, diagnostics = self._spec.describe(self.model, self._labels)
        parts = "days" if about["daily"] else "weeks"
        days = "" if self.days is None else f"; months split into {parts}"
        held = [f"{k} ({x['units'] or 'unknown units'})" for k, x in about["variables"].items()]
        units = f", of {listing(held, 12)}" if held else f", in {about['units'] or 'unknown units'}"
        lines = {
            "Model": f"{spelt_out(about['model'])}, {headline}{days}",
            "Record": f"{listing(about['sites'])}: {about['values']:,} {about['step']} values, "
            f"{' to '.join(about['period'])}{units}",
            "Years": f"start in {calendar.month_name[about['start_month']]}",
            **details,
            **self._assumptions(),
            **(diagnostics if verbose else {}),
        }
        notes = [("Covariate", covariates.description(*x)) for x in about["covariates"].items()]
        hidden = () if verbose else self._labels.diagnostics
        notes += [("Note", note) for note in about["notes"] if note not in hidden]
        return "\n".join(f"{title:11}{text}" for title, text in [*lines.items(), *notes])


def _flatten(fitted: Fitted) -> tuple[list[tuple[Any, Any]], Labels]:
    labels = fitted._labels
    dated = labels.step is Step.DAILY or fitted._counts_days
    leaf, static = as_leaf(labels, dated)
    children = {**{name: getattr(fitted, name) for name in _ARRAYS}, "_labels": leaf}
    return [(jax.tree_util.GetAttrKey(name), each) for name, each in children.items()], static


def _unflatten(static: Labels, children: Any) -> Fitted:
    model, days, annual, held, leaf = children
    return Fitted(model, days, from_leaf(leaf, static), annual, held)


jax.tree_util.register_pytree_with_keys(Fitted, _flatten, _unflatten)


def warn_of_other_method(fitted: Fitted) -> None:
    """Say that a seed may give other values than under the method that the model was fitted with.

    Labels that are traced or stacked cannot be read, and count as those of the current method.
    """
    if (version := fitted._labels.method_version) == METHOD_VERSION:
        return
    release = EARLIER_METHODS.get(version)
    remedy = f"use jaxhydro {release}" if release else "upgrade to the release that fitted it"
    warn(
        f"The model was fitted under method version {version}, and jaxhydro {__version__} draws by "
        f"version {METHOD_VERSION}, so a seed may give other values than it did. To remake those "
        f"values, {remedy}. To be rid of this warning, fit the record again."
    )


def require_fitted(fitted: object) -> None:
    if not isinstance(fitted, Fitted):
        raise InputError(f"Expected a model from fit or load, got a {type(fitted).__name__}.")


def require_valid(fitted: Fitted) -> None:
    """Refuse what is not a model, or one whose leaves were changed or damaged beyond use."""
    require_fitted(fitted)
    labels = fitted._labels
    if labels.leaf:
        raise InputError(
            "The model's last leaf, which holds its names and notes, was changed or stacked. Map "
            "over `fitted.model` alone, and put that back with dataclasses.replace."
        )
    counts = {len(labels.sites), len(labels.sums), len(labels.means)}
    counts.add(sum(len(each.sites) for each in labels.variables) or len(labels.sites))
    if len(counts) > 1 or labels.variable not in (*VARIABLES, WEATHER) or labels.years < 1:
        raise InputError("The model's labels do not agree with each other.")
    fitted._spec.check(fitted.model, labels)
    if fitted.days is not None:
        daily.check(fitted.days, labels)
    uncertainty.check(fitted._annual, fitted._draws.labels)
    if fitted._covariates is not None:
        covariates.check(fitted._covariates, fitted.model, labels)
