"""Columns of a file that were made from the price."""
