"""The terms of the utility, and how choice sets become arrays under them."""
