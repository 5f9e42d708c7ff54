"""The seasonal Thomas-Fiering model, on flows transformed to normal scores: a baseline."""

from jaxhydro.models.baselines.autoregression import Autoregression, fit, simulate

__all__ = ["Autoregression", "fit", "simulate"]
