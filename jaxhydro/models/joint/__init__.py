"""The default Markov model at several sites at once."""
