"""Whether an ensemble resembles its record."""
