"""Per-unit arrays, topology and ordering, and the compiled kernels that solve and linearise them."""
