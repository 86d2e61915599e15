"""The best attributes and range for a line."""
