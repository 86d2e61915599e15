"""Replaying people's histories."""
