"""Prices and product lines."""
