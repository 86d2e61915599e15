"""The graph and its nodes."""
