"""The layouts of a choices file, each read into one `Layout`."""
