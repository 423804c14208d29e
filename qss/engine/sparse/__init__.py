"""Sparse systems of 2×2 blocks: graphs, ordering and fill, the block LU, and its pivoted fallback.

It knows no power system. A *node* is one block row and column: two equations and two unknowns.
"""
