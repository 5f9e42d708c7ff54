"""Months into days, by the daily proportions of near neighbours (after Nowak et al. 2010).

An analogue, the run of recorded days that gives a month its pattern, starts on the first of the
same month in a recorded year, or 3 or 6 days to either side, and serves all sites. It runs for as
many days as the month has, and is compared by its mean flow. Volumes from a daily record, and those
that `npd` makes of rates, are modelled as if each February had its mean length, and then scaled to
the calendar. An annual total that you give is kept.

Distance is in fourth roots of three flows at each site: the month's, the next month's and the day
before's. Each year competes at its best shift, and the k-th nearest of sqrt(n) years is
chosen in proportion to 1/k. An analogue that is dry where the month is not is passed over while
there is another.

A dry month has a larger share of base flow than its wetter neighbours, so plain scaling would make
its lowest days too low. The analogue's least day is therefore moved along a regression on the same
three flows, and its quickflow, the part above that day, makes up the difference. Neither changes by
more than a factor of 2, and dry days stay dry.

The analogue's last ten days are eased half way to the scale that the next month will need, and its
first ten from the scale of the day before. So the first day follows the last as it did in the
analogue. The rest of the month makes up the volume, but is changed by no more than a factor of 2;
beyond that the join is only partial. Easing takes no day below the month's base flow, or below the
day before if that is lower. Only the last days may recede further, as far as the next month's mean
flow. A signed site's days are shifted instead of scaled.
"""
