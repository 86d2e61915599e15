"""Kernels with a Markov chain in each lane. The last axis of their arrays runs through the chains."""
