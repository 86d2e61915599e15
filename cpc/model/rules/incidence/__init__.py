"""Whether to buy now, and the inventory that decides it (Guadagni and Little 1998)."""
