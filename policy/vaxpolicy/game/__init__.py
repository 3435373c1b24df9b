"""What people choose and what is best: payoffs, equilibria, optima and subsidies."""
