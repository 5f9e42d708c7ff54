"""Continuing a model from an observed history. See docs/forecasts.md.

The default model's index is fitted to each season's few years, so on a new history part of it is
noise. A forecast shrinks it toward what the last flow alone predicts, and widens the draws, each by
as much as cross-validation on the record calls for. Both corrections fade out over a year. A
published model is continued as it is.

A scenario acts in full from the first step. The parameters that a realization draws under
`uncertainty` act with the weight 1 - r, where r is the product of the record's lag-1
autocorrelations since the last observation.
"""
