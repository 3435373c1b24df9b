"""Programmes compared as a health ministry compares them."""
