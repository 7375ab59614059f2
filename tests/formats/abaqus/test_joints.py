"""Pieces that a deck ties together are not said to be apart."""

import pytest
from support.helpers import DATA
from support.mesh_samples import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIED = (DATA / "faults" / "two-materials-apart" / "deck.inp").read_text()
TIE = "*TIE, NAME=T, POSITION TOLERANCE=0.01\nSB, SA\n"


@pytest.mark.parametrize("joint", [TIE, "*TIE, NAME=T\nsa, sb\n", "*CONTACT PAIR, INTERACTION=I\nSB, SA\n"])
def test_a_joint_explains_its_coincident_nodes(joint, tmp_path):
    assert TIE in TIED
    assert {"SA", "SB"} <= read(tmp_path, "m.inp", TIED.replace(TIE, joint)).tags.facet_groups.keys()


@pytest.mark.parametrize(
    "text",
    [TIED.replace(TIE, ""), TIED.replace("8, S3\n", "").replace("1006, S1\n", "").replace("1004, S1\n", "1007, S3\n")],
    ids=["no tie", "a tie elsewhere"],
)
def test_coincident_nodes_that_no_joint_names_are_warned_of(text, tmp_path):
    with pytest.warns(UserWarning, match="are not joined there"):
        read(tmp_path, "m.inp", text)
