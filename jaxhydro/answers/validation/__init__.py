"""Whether an ensemble resembles its record.

`validate` runs through `alignment`, `statistics`, `joint_statistics`, `judging` and `table`. The
table is then put in words by `verdict` and `advice`, drawn by `plots`, and laid out by
`sections` and `page`.

To add a statistic, yield it in `statistics` and give it a title and a unit in `catalogue`. It is
then tabulated, and judged with its family. To plot it in the report, name it in `sections`.

This file imports nothing, so that `verdict` and `plots` load without JAX.
"""
