"""Months into days, by the daily proportions of near neighbours (after Nowak et al. 2010).

This is the method of fragments. One analogue, a stretch of the record from the same time of year,
serves all sites. It is near in this month's flows, in the next month's, and in those of the day
before. Its scale is then eased at both ends, so that months join as the analogue's days did.
"""

from jaxhydro.stages.days.analogues import Days, fit
from jaxhydro.stages.days.sampling import split

__all__ = ["Days", "fit", "split"]
