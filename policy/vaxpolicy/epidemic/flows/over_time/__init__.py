"""Time courses, campaigns and cycles."""
