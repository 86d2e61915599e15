"""The logit and the closed-form rules that are built on it."""
