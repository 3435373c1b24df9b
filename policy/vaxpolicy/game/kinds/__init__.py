"""The game of each kind of model."""
