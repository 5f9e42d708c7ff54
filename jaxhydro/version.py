"""The version, kept apart so that any layer can record it."""

__version__ = "0.2.0"

# It rises whenever a model file and a seed give other values than before. See docs/output.md.
METHOD_VERSION = 2
