"""Answers rendered as text, CSV, figures and HTML."""
