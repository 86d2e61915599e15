"""The best prices under limits."""
