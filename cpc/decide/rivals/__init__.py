"""Rivals' reply to a price: the Bertrand-Nash equilibrium, diversion and consumer surplus."""
