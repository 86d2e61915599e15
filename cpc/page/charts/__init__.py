"""Each chart is a function that yields it only where it applies."""
