"""Price cuts, displays and feature ads."""
