"""The default Markov model of gauges that lie above one another."""
