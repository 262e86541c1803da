"""The distribution of a Markov chain at given times."""
