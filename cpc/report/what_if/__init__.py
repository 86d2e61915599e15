"""The what-if page: a market simulator in one HTML file."""
