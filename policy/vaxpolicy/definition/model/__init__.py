"""Model files: who flows where, at what cost, and what people choose."""
