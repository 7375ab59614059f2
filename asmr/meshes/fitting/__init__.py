"""Fits a mesh to borders that are given as zero sets of functions, so that no cell lies on both sides of one.

The fitted mesh is a refinement of the input mesh, so it keeps the input's tags. For each level set in turn:

1. `band` finds the cells that it may cross, and those are refined until it is nearly flat in each.
2. `warping` moves the vertices that are close to it onto it, and `splitting` cuts the other edges that cross it.
3. `bending` curves the new facets onto it.

Where that would fold a cell, the mesh is refined and cut again. A plane in a straight mesh needs only the cuts.
"""
