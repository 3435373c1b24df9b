"""The [fit] table: what is unknown, and what has been observed."""
