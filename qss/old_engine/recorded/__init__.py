"""Kernels tailored to one large sweep of a small case.

The kernels' own source is run once in Python, on a sample of the points, with numbers that note what is done to
them. All that the case fixes is worked out on the spot: indices, modes, zeros, loops. What is left is a list of
operations without a branch, which is compiled. Each choice that the whole sample made alike is a *guard*; a point
that fails one has left the recorded path, and goes to the general kernels.
"""
