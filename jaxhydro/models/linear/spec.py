"""The `linear` baseline."""

from jaxhydro.models.disaggregation.spec import SplittingSpec
from jaxhydro.models.linear.model import SPLITTER, Linear


class LinearSpec(SplittingSpec):
    kind, pytree, hashed_as = "linear", Linear, "Linear"
    names = ("linear",)
    splitter = SPLITTER


SPEC = LinearSpec()
