"""Large matrices, their factorizations, and sums over processes."""
