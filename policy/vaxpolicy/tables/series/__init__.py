"""Values through time, in the shapes in which they are published.

`observed.read_observed` gives a column as it stands, and `counts.read_counts` gives new cases in each period.
"""
