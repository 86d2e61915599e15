"""Choosing among models: criteria, shifters, segments and restrictions."""
