"""Supply systems: `jaxhydro.systems`.

A `system` is read from its `file`, and `simulation` runs it on one trace. `operation` and
`deployable` take it through the `inflows` of a record or an ensemble. `optimization` tunes
its `rules` by the gradients of the `objectives`.
"""
