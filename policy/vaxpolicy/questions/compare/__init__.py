"""Choice against the optimum."""
