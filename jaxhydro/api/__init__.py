"""The entry points, each in a file of its name."""
