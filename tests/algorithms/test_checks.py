"""What `check_parts` says of a user's parts."""

import pytest
from support import parts

import asmr
from asmr import InputError


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"network": "nowhere:Net"}, "cannot import the network nowhere:Net"),
        ({"network": "gcn"}, "network: input should be .* or MODULE:NAME"),
        ({"network": parts.Flat}, r"must give the shape \(nodes, outputs\)"),
        ({"network": parts.MixesMeshes}, "depend on the other meshes of its batch"),
        ({"network": parts.AlwaysRandom}, "the same mesh gave different outputs"),
        ({"network": parts.Detached}, "no gradient"),
        ({"network": parts.Deep, "network_options": {"claimed_field": 2}}, "beyond its receptive_field of 2"),
        ({"network": parts.Linear, "network_options": {"heads": 2}}, "unexpected keyword argument 'heads'"),
        ({"network_options": {"heads": 2}}, "for a network of your own"),
        ({"reward": lambda step: step.added}, "at the top level of a module"),
        ({"reward": parts.for_new_elements}, "one number for each of the .* elements that acted"),
        ({"reward": parts.pays_for_splitting, "method": "vdgn"}, "one number for the mesh"),
        ({"reward": parts.not_finite}, "not finite"),
        ({"reward": parts.overwrites_errors}, r"read-only \(.*parts.py, line \d+\)"),
        ({"reward": "max", "reward_errors": "squared"}, "for a reward of your own"),
        ({"extra_features": parts.at_vertices}, r"shape \(cells,\) or \(cells, k\)"),
        ({"extra_features": [parts.noise]}, "two results for one mesh"),
        ({"mapping": parts.unmapped}, "one number for each of .* old elements"),
        ({"callbacks": [parts.Linear]}, "subclass of RLlib's RLlibCallback"),
    ],
)
def test_check_says_what_is_wrong(settings, cause):
    with pytest.raises(InputError, match=cause):
        asmr.check_parts(task="laplace-small", problems=1, **settings)


def test_sound_parts_pass_and_unused_settings_get_a_warning():
    with pytest.warns(UserWarning, match="width is not passed to the network"):
        asmr.check_parts(
            task="laplace-small",
            method="vdgn",
            network=parts.Deep,
            network_options={"k": 2},
            width=8,
            reward=parts.for_the_mesh,
            callbacks=parts.CountsEpisodes,
        )
