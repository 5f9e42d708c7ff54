"""The seasonal Thomas-Fiering model, on flows transformed to normal scores: a baseline."""
