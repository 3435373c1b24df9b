"""Each question that a study can ask, answered as plain values."""
