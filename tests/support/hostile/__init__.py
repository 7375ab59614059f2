"""A seeded generator of problems with exact answers, whose data is hostile to a mesh but ordinary to an engineer.

No answer comes from asmr: each is a closed form, a series, or an integral of the heat kernel.
"""
