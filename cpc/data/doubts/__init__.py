"""Checks of what data look like. Each says what is doubtful, and which key settles it."""

SAMPLE_ROWS = 200_000
"""The rows that a check looks at, so that it costs little on a large panel."""
