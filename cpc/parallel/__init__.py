"""Where work on blocks of people is done: on threads, on a cluster, or not again after a checkpoint."""
