"""Nests of the toy shop's products."""

NESTS = {"a": ["A1", "A2"], "b": ["B1", "B2", "C1"]}
RULE = f"choice={{nested: {NESTS}}}"
