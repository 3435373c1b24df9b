"""The questions that a simulated city answers."""
