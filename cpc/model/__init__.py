"""A model without its data: the utility, states, choice rules, tastes and dataset links."""
