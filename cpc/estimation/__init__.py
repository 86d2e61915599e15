"""The optimiser, standard errors and the stored fit."""
