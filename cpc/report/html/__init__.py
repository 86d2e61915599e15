"""Self-contained HTML pages for a meeting, and tables for a paper."""
