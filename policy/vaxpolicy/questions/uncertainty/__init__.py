"""The game over many sets of parameters: sweeps and random draws."""
