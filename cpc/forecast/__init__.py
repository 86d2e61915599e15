"""Scenarios, prediction and validation."""
