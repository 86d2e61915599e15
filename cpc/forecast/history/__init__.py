"""Choices that feed back into people's history: last purchases, loyalty, experience and inventory."""
