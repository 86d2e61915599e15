"""Hierarchical Bayes: draws from the posterior of the same model that maximum likelihood fits."""
