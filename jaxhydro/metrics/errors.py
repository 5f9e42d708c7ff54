"""How far the statistics of realizations lie from the record's."""

from jaxhydro.metrics.arrays import Values, centred, floating, ratio
from jaxhydro.metrics.inputs import by_realization, checked


@checked(by_realization)
def relative_errors(recorded: Values, made: Values) -> tuple[Values, Values]:
    """The relative bias and RMSE of a statistic (Sharma et al. 1997, equations 26 and 27).

        e = (recorded - made) / abs(recorded),  bias = mean(e),  RMSE = sqrt(mean(e^2))

    Args:
        recorded: The record's statistic, `[...]`.
        made: The same statistic of each realization, `[..., realization]`. NaN is left out.

    Returns:
        The bias and the RMSE, each `[...]`. The bias is positive where the realizations fall short
        of the record.
    """
    xp, made = floating(made)
    recorded = xp.asarray(recorded, made.dtype)
    errors = ratio(recorded[..., None] - made, xp.abs(recorded)[..., None])
    bias, squares = (centred(each, ~xp.isnan(errors))[1] for each in (errors, errors**2))
    return bias, xp.sqrt(squares)
