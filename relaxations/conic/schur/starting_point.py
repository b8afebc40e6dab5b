"""The first iterate.

The method's steps do not depend on how rows and columns are scaled, so only its start has to suit the data's sizes.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import add_identity, inside, invert
from boxdro.relaxations.conic.schur.dense import blend, clear, copy, dot, largest
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.ordering import NO_FRONT
from boxdro.relaxations.conic.schur.program import read_vector, subtract_product, transposed_product
from boxdro.relaxations.conic.schur.tolerances import WARM_SHIFT
from boxdro.relaxations.conic.schur.workspace import SolveParameters, Workspace


@kernel_part
def _measure_data(work: Workspace) -> None:
    shape, matrix, progress = work.system.shape, work.system.matrix, work.progress
    progress.cost_unit = largest(work.cost, matrix.columns) or 1.0
    for element in range(shape.elements):
        begin, size = shape.start[element], 0.0
        for member in range(matrix.members[element], matrix.members[element + 1]):
            size = max(
                size, largest(at(matrix.value, matrix.first[member]), matrix.last[member] - matrix.first[member])
            )
        progress.size[element] = max(size, largest(at(work.offset, begin), shape.start[element + 1] - begin)) or 1.0
        if element < shape.zero:
            penalised = size > 0 and work.system.tree.following[element] != NO_FRONT
            work.system.penalty[element] = progress.cost_unit / (size * size) if penalised else 0.0
            work.newton.prices[element] = progress.cost_unit / progress.size[element]


@kernel_part
def _shift_inside(work: Workspace, share: float, warm: bool) -> None:
    """Adds a multiple of each cone's identity to s and z, sized by its data; to a given point, as much as it needs."""
    shape, point, progress = work.system.shape, work.newton.point, work.progress
    for element in range(shape.zero, shape.elements):
        for dual in range(2):
            vector = point.z if dual else point.s
            amount = share * (progress.cost_unit / progress.size[element] if dual else progress.size[element])
            while 0 < amount < math.inf:
                add_identity(shape, element, vector, amount)
                if not warm or inside(shape, element, vector, 0.0, vector):
                    break
                amount *= 4


@kernel_part
def _recentre(work: Workspace, actual: Reals, constant: float) -> None:
    """Moves a given point to where every product of s and z is about μ, keeping its large eigenvalues and their scale.

    z gains μ·(s + a)⁻¹ and s gains μ·(z + b)⁻¹, where a·b = μ and a / b is the cone's own ratio of s to z. The gap that
    this gives is as large as the objective and as what the residuals may change it by, or the first steps are short.
    """
    shape, matrix, newton, sizes = work.system.shape, work.system.matrix, work.newton, work.progress.size
    point, shifted, length = newton.point, newton.step, shape.length
    transposed_product(matrix, newton.dual, point.z)
    gap = dot(point.s, point.z, length) + abs(dot(work.cost, point.x, matrix.columns) + constant)
    for row in range(length):
        gap += abs((actual[row] - point.s[row]) * point.z[row])
    for column in range(matrix.columns):
        gap += abs((newton.dual[column] + work.cost[column]) * point.x[column])
    mu, slacks, prices = gap / shape.degree, 0.0, 0.0
    for row in range(shape.zero, shape.linear):  # one row has no ratio of its own, as its s or z is about 0
        slacks, prices = slacks + point.s[row] / sizes[row], prices + point.z[row] * sizes[row]
    copy(shifted.s, length, point.s)
    copy(shifted.z, length, point.z)
    for element in range(shape.zero, shape.elements):
        begin, count = shape.start[element], shape.start[element + 1] - shape.start[element]
        if element < shape.linear:
            ratio = slacks / prices * sizes[element] * sizes[element]
        else:
            ratio = largest(at(point.s, begin), count) / largest(at(point.z, begin), count)
        add_identity(shape, element, shifted.s, math.sqrt(mu * ratio))
        add_identity(shape, element, shifted.z, math.sqrt(mu / ratio))
    for dual in range(2):
        vector = point.z if dual else point.s
        if invert(shape, newton.inverse, shifted.s if dual else shifted.z):
            blend(vector, length, 1.0, vector, mu, newton.inverse)


@kernel_part
def start(work: Workspace, goal: SolveParameters, given: Reals) -> None:
    """`given` holds x, s and z, with zeros for what is not known."""
    shape, matrix, point, progress = work.system.shape, work.system.matrix, work.newton.point, work.progress
    _measure_data(work)
    clear(work.system.front.spare, shape.length)
    progress.iterations = progress.stalled = progress.kept = work.newton.refinements = 0
    progress.error = progress.doubt = progress.infeasible = progress.unbounded = math.inf
    copy(point.x, matrix.columns, given)
    read_vector(shape, point.s, at(given, matrix.columns))
    read_vector(shape, point.z, at(given, matrix.columns + shape.rows))
    clear(point.s, shape.zero)
    warm, actual = goal.warm != 0, work.newton.primal
    if warm:
        copy(actual, shape.length, work.offset)
        subtract_product(shape, matrix, actual, point.x)
        for row in range(shape.zero, shape.linear):
            point.s[row], point.z[row] = abs(actual[row]), max(point.z[row], 0.0)
    _shift_inside(work, WARM_SHIFT if warm else goal.boldness, warm)
    if warm and shape.degree:
        _recentre(work, actual, goal.constant)
    point.kappa = dot(point.s, point.z, shape.length) / shape.degree if shape.degree else progress.cost_unit
