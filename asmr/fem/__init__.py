"""Meshes, refinement, equations and problem files. Imports neither torch nor Ray."""
