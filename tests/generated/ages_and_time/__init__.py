"""Generated models in which people age or time matters, and their reference in head counts."""
