"""A vector type for kernels, and arithmetic on it."""
