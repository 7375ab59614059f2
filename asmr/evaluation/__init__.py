"""Pareto curves, error ratios and plots."""
