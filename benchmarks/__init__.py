"""Measurements of speed, memory and statistical accuracy. docs/benchmarks.md has the results."""
