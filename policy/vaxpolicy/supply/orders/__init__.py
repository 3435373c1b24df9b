"""What to order, from whom and when."""
