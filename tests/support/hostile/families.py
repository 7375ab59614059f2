"""The families of generated problems."""

from support.hostile import conductors, mechanics, patches, regions, sources
from support.hostile.case import Case, Draw

# Each family's dimension, and its variants, which take turns from one seed to the next.
FAMILIES = {
    "round-source": (2, [sources.elliptic_source]),
    "rectangular-source": (2, [sources.brick_source]),
    "gaussian-source": (2, [sources.gaussian_source]),
    "boundary-layer": (2, [sources.skin_load]),
    "transient": (2, [sources.transient_source, sources.sudden_flux, sources.transient_source]),
    "flux-patch": (2, [sources.flux_patch]),
    "value-patch": (2, [patches.value_patch]),
    "robin": (2, [patches.cooled_plate]),
    "axisymmetric": (2, [patches.heated_spot]),
    "pressure-patch": (2, [patches.pressure_patch]),
    "straight-layer": (2, [conductors.straight_layer, conductors.slanted_layer]),
    "annular-layer": (2, [conductors.annular_layer]),
    "inclusion": (2, [conductors.inclusion]),
    "reentrant-corner": (2, [conductors.reentrant_corner]),
    "material-corner": (2, [conductors.checkerboard]),
    "cell-region": (2, [regions.round_region, regions.brick_region]),
    "wall-region": (2, [regions.wall_region]),
    "elastic-layer": (2, [mechanics.bonded_bar, mechanics.layered_cylinder]),
    "elastic-inclusion": (2, [mechanics.elastic_inclusion]),
    "stokes": (2, [mechanics.lubricated_channel, mechanics.pushed_disc]),
    "source-3d": (3, [sources.spherical_source, sources.brick_source, sources.gaussian_source]),
    "patch-3d": (3, [sources.flux_patch]),
    "material-3d": (3, [conductors.straight_layer, conductors.inclusion]),
    "region-3d": (3, [regions.round_region, regions.brick_region, regions.wall_region]),
}


def generate(family: str, seed: int) -> Case:
    """Return a family's problem for a seed. It does not depend on which other families there are."""
    dim, variants = FAMILIES[family]
    variant = variants[seed % len(variants)]
    return variant(Draw(f"{family} {seed}", dim))
