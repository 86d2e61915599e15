"""Placing and weighting draws of tastes."""
