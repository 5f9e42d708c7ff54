"""The version, kept apart so that any layer can record it."""

__version__ = "0.3.0"

# It rises whenever a model file and a seed give other values than before. See docs/output.md.
METHOD_VERSION = 3

# For each earlier method version, the last release that gives its values.
EARLIER_METHODS = {1: "0.1.0", 2: "0.2.0"}
