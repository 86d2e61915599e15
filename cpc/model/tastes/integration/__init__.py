"""Adaptive importance sampling over random tastes."""
