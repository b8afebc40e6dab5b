"""Finds a distribution inside the ambiguity set, or shows that there is none."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse import csc_array, vstack

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.box.adversary import ROUNDING, Interior
from boxdro.relaxations.box.frame import Frame
from boxdro.relaxations.box.geometry import Geometry
from boxdro.relaxations.box.moment_sdp import Dual, MomentSdp
from boxdro.relaxations.box.regions import Regions
from boxdro.relaxations.conic.interface import Claim
from boxdro.relaxations.conic.solver import Solver

MAX_ROUNDS = 200


class EmptySet(Exception):
    """No distribution meets the constraints."""


def corners_around(positions: Floats) -> Floats:
    """The lattice points to which positions can be rounded."""
    choices = np.array(list(itertools.product((False, True), repeat=positions.shape[1])))
    corners = np.where(choices, np.ceil(positions)[:, None], np.floor(positions)[:, None])
    return np.unique(corners.reshape(-1, positions.shape[1]), axis=0)


def _most_room(sdp: MomentSdp, solver: Solver, regions: Regions, on_lattice: bool) -> Interior | Dual | None:
    """Maximises the least room in any constraint. Returns a distribution, or else the dual that objects to each."""
    program, geometry, frame = sdp.program, sdp.geometry, sdp.frame
    total = np.zeros((1, len(program.cost)))
    total[0, sdp.square_columns] = program.cost[sdp.square_columns]
    total[0, sdp.square_columns.stop : sdp.multiplier_columns.stop] = 1.0
    cones = program.cones
    program = ConicProgram(
        program.cost,
        vstack([csc_array(total), program.matrix], format="csc"),
        np.concatenate([[1.0], program.offset]),
        Cones(1, cones.nonnegative, cones.second_order, cones.psd),
    )
    for solution in solver.attempts(program, 1e-10):
        if solution.claim is not Claim.UNBOUNDED and (atoms := sdp.atoms(solution.z[1:])):
            masses, positions, used = atoms
            distances = np.minimum(positions - sdp.regions.lower[used], sdp.regions.upper[used] - positions)
            found = Interior.of(geometry, frame, masses, positions, sdp.regions.members[used], distances)
            if min(found.mean_room, found.moment_room, *found.row_room) > -ROUNDING / 10:
                return found
        if solution.claim in (Claim.SOLVED, Claim.UNBOUNDED):
            dual = sdp.dual(solution.x, regions, np.zeros(len(regions.members)), on_lattice)
            if dual.bound > 1e-10:
                raise EmptySet
            if on_lattice:
                return dual
    return None


def find_interior(geometry: Geometry, frame: Frame, solver: Solver) -> Interior | None:
    """A distribution with atoms anywhere; None if the solver fails. Raises EmptySet."""
    distances = np.minimum(frame.centre, geometry.steps - frame.centre)[None]
    if not len(geometry.masses) and distances.min() >= 0:
        return Interior.of(geometry, frame, np.ones(1), frame.centre[None], np.zeros(1, np.int64), distances)
    if frame.radius == 0 and distances.min() < 0:
        raise EmptySet
    regions = geometry.fixed_regions()
    found = _most_room(MomentSdp(geometry, frame, regions, np.zeros(len(regions.members))), solver, regions, False)
    return found if isinstance(found, Interior) else None


def find_lattice_interior(geometry: Geometry, frame: Frame, solver: Solver) -> Interior | None:
    """A distribution on the lattice, by generating its points; None if the solver fails. Raises EmptySet."""
    regions = geometry.fixed_regions()
    positions = corners_around(np.clip(frame.centre, regions.lower, regions.upper))
    for _ in range(MAX_ROUNDS):
        points = geometry.points(positions, geometry.variables.lower)
        found = _most_room(MomentSdp(geometry, frame, points, np.zeros(len(positions))), solver, regions, True)
        if not isinstance(found, Dual):
            return found
        positions = np.unique(np.vstack([positions, np.round(found.touching + frame.centre)]), axis=0)
        if len(positions) == len(points.members):
            break
    return None
