"""From what a long, wide or design dataset records of each task, to the choices that a model is fitted to."""
