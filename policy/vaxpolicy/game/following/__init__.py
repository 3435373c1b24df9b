"""Games of several choices over many sets of parameters, each started from its neighbours' answers."""
