"""Compare learned policies with classical baselines, by error against element count on held-out problems.

`study` is the entry point. It takes the methods from `methods` (for `refine`) or `sizing` (for `adapt`), runs them with
`measure`, compares their Pareto `curves`, and writes the `report` and the `plots`. `validation` scores a policy
in the same way while it trains.
"""
