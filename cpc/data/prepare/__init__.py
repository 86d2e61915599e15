"""From a dataset's files to clean tables, before a layout joins them."""
