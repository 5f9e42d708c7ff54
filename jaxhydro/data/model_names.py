"""The models' names in full. They lie below the models so that help can give them without JAX."""

FULL_NAMES = {
    "np": "nonparametric Markov",
    "npl": "nonparametric Markov with long-term dependence",
    "npd": "nonparametric disaggregation",
    "spell": "wet/dry spell",
    "weather": "multisite weather",
    "runoff": "weather and rainfall-runoff",
    "ar1": "Thomas-Fiering",
    "linear": "Valencia-Schaake disaggregation",
    "knn": "k-nearest-neighbour bootstrap",
}


def spelt_out(code: str) -> str:
    """The full name, then in brackets the code that `--model` takes; or else the code alone."""
    return f"{FULL_NAMES[code]} ({code})" if code in FULL_NAMES else code


def model_called(code: str) -> str:
    """The same as a noun for a sentence, such as 'Thomas-Fiering model (ar1)'."""
    if code not in FULL_NAMES:
        return f"{code} model"
    name, joint, rest = FULL_NAMES[code].partition(" with ")
    return f"{name} model{joint}{rest} ({code})"
