"""The simulated example that ships with cpc."""
