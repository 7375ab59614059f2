"""Curved boundaries. A curved mesh is a straight mesh with a `geometry_map`, which `curving` builds.

The true shape comes from one of these:

- A CAD file (`cad`). `step_text` and `step_assembly` read a STEP file's products and names, `gaps` finds hairline gaps,
  and `cad_findings` words what is wrong.
- A plane outline with arcs (`outlines`, `polygons`). Its `segment_graph` is meshed by `delaunay_mesher` with
  `delaunay_refinement`, or for the built-in tasks by `triangle_mesher`. `overlay` intersects the `plane_curves` of
  its `regions`.
- The midside nodes of quadratic elements, whose kinks `smoothing` removes.
- A mesh of linear elements, through which `reconstruction` fits `curves` and `surfaces` made of `quadrics`.
"""
