"""Every kind of model, and how each is made ready to draw from."""

from collections.abc import Callable

from jaxhydro.models import linear, neighbours
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.disaggregation import sampling as disaggregation
from jaxhydro.models.driver import Sampler
from jaxhydro.models.joint import Joint
from jaxhydro.models.joint import sampling as joint
from jaxhydro.models.linear import Linear
from jaxhydro.models.markov import Markov
from jaxhydro.models.markov import sampling as markov
from jaxhydro.models.neighbours import Neighbours
from jaxhydro.models.parametric import Autoregression, autoregression
from jaxhydro.models.spells import Spells

Baseline = Autoregression | Linear | Neighbours
KernelModel = Markov | Joint | Disaggregation
FlowModel = KernelModel | Baseline
Model = FlowModel | Spells

BASELINES: dict[str, type[Baseline]] = {"ar1": Autoregression, "linear": Linear, "knn": Neighbours}

# Models that draw each step in turn, and those that draw annual totals and split them.
STEPWISE: dict[type, Callable[..., Sampler]] = {
    Markov: markov.prepare,
    Joint: joint.prepare,
    Autoregression: autoregression.prepare,
    Neighbours: neighbours.prepare,
}
STAGED: dict[type, disaggregation.Stages] = {
    Disaggregation: disaggregation.STAGES,
    Linear: linear.STAGES,
}
