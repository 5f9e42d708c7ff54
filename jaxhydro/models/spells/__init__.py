"""Daily precipitation as alternating wet and dry spells (Lall, Rajagopalan and Tarboton 1996).

As published, spell lengths have the discrete kernel estimator, with an LSCV bandwidth of up to 30
days. Amounts and totals have Epanechnikov kernels on logarithms, 2.214 times as wide as the
Sheather-Jones bandwidth. The shares of a total have the logistic-normal kernel, with Huber's
covariance and likelihood cross-validation. These points of the paper needed a decision:

- Table 1's boundary kernels are illegible, and were derived from their first two moments. Some
  weights are negative, so the estimate is clipped and normalised again.
- LSCV leaves out one spell at a time. To leave out all of a length, as the paper says, gives about
  17 days for both samples of Table 2, where it reports 6 and 2. This way gives 2 to 6, and 1.
- A day below the threshold is raised to it, at the cost of the spell's other days.
- A spell of over 10 days is split in pieces of up to 10, each with its own total.
- Under 20 spells of a length borrow from the nearest seasons and lengths. A length with no recorded
  pair near it is not conditioned.
"""
