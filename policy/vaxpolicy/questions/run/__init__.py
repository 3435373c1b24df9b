"""Whole studies: listing, checking and running them."""
