"""Loops over the rows of choice sets that no parameter enters."""
