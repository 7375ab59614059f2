"""The graph networks and their RLModules."""
