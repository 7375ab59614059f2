"""The solve, mark, refine loop, its markers, and the shipped policies. Never imports Ray."""
