"""From a request and a fitted model to a labelled ensemble."""
