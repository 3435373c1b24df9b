"""Parameters that are more than a number: by group, by age or over time."""
