"""Simplex meshes: their tags, Lagrange elements, refinement, curved geometry, remeshing and transfers.

Terms used throughout:

- A *cell* is a triangle or a tetrahedron. A *facet* is an edge in 2D and a triangle in 3D.
- A *side* is a facet as one cell sees it (a local facet). Side i of a cell lies opposite its vertex i.
- *Points* are the vertices of the cells. *Nodes* are those of Lagrange elements: the points, then further ones.
- The *initial mesh* is the one that refinement started from. The tags are stored by its numbers.
- The *input mesh* is the one that the user gave. It is the initial mesh, unless the domain has been remeshed.
- The *fitted mesh* is the input mesh, cut along the borders of a problem's data.
- The *straight mesh* of a curved mesh is the straight-sided one that the geometry map takes onto the domain.
"""
