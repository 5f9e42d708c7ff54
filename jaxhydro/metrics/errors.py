"""How far the statistics of realizations lie from the record's."""

from jaxhydro.metrics.arrays import Values, centred, floating, ratio
from jaxhydro.metrics.inputs import by_realization, checked


@checked(by_realization)
def relative_errors(recorded: Values, made: Values) -> tuple[Values, Values]:
    """Bias and RMSE of `made[..., realization]`, as shares of `recorded[...]`.

    These are equations 26 and 27 of Sharma et al. (1997): the bias is positive where realizations
    fall short of the record.
    """
    xp, made = floating(made)
    recorded = xp.asarray(recorded, made.dtype)
    errors = ratio(recorded[..., None] - made, xp.abs(recorded)[..., None])
    bias, squares = (centred(each, ~xp.isnan(errors))[1] for each in (errors, errors**2))
    return bias, xp.sqrt(squares)
