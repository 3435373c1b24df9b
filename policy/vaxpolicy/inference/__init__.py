"""Likelihoods, estimates and posterior draws."""
