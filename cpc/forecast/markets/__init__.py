"""Markets that are written by hand, and forecast from a stored fit alone."""
