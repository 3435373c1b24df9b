"""Models in which time since the last dose is a continuous variable."""
