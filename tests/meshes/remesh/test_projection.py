"""Projection onto the curves of a boundary model."""

import numpy as np
import pytest

from asmr.meshes import lagrange
from asmr.meshes.remesh.boundary_model import Entities
from asmr.meshes.remesh.projection import Projector


def test_a_point_on_a_long_edge_finds_it_beside_many_tiny_ones():
    angles = np.concatenate([[-0.4], np.linspace(0, 1e-3, 6)])
    edges = np.column_stack([np.arange(6), np.arange(1, 7)])
    nodes = np.exp(1j * angles[edges] @ lagrange.points(1, 6).T)
    arc = Entities(edges, np.zeros(6, int), np.stack([nodes.real, nodes.imag], axis=2), degree=6)
    on_arc = np.array([[np.cos(-0.01), np.sin(-0.01)]])
    assert Projector(arc).project(0.999 * on_arc, np.zeros(1, int)) == pytest.approx(on_arc, abs=1e-7)


def test_a_point_just_beyond_a_short_edge_is_not_held_at_its_end():
    angles = np.concatenate([[-0.5], np.linspace(0, 0.06, 4)])
    edges = np.column_stack([np.arange(4), np.arange(1, 5)])
    nodes = np.exp(1j * angles[edges] @ lagrange.points(1, 6).T)
    arc = Entities(edges, np.zeros(4, int), np.stack([nodes.real, nodes.imag], axis=2), degree=6)
    on_arc = np.array([[np.cos(-0.0005), np.sin(-0.0005)]])
    assert Projector(arc).project(0.999 * on_arc, np.zeros(1, int)) == pytest.approx(on_arc, abs=1e-7)
