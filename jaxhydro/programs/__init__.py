"""Compiled programs, of which a bounded number are kept in memory, and on request on disk.

JAX's own persistent cache is keyed by the traced program, and tracing is most of a warm start.
These are keyed by the package's source and their arguments' shapes, so a hit needs no tracing.
"""

from jaxhydro.programs.program import Effort, Program, program

__all__ = ["Effort", "Program", "program"]
