"""The first iterate.

The method's steps do not depend on how rows and columns are scaled, so only its start has to suit the data's sizes.
"""

from __future__ import annotations

import math

from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.conic.schur.cones import add_identity, invert, is_interior
from boxdro.relaxations.conic.schur.dense import axpby, clear, copy, dot, max_norm
from boxdro.relaxations.conic.schur.memory import Reals, at
from boxdro.relaxations.conic.schur.ordering import NO_FRONT
from boxdro.relaxations.conic.schur.program import ConeShape, subtract_product, transposed_product, unpack_vector
from boxdro.relaxations.conic.schur.tolerances import WARM_SHIFT
from boxdro.relaxations.conic.schur.workspace import SolveParameters, Workspace


@kernel_part
def _measure_data(workspace: Workspace) -> None:
    """Finds the sizes of the cost and of each element's data, and from them each equality's penalty and weight."""
    system = workspace.system
    shape = system.shape
    matrix = system.matrix
    cost_unit = max_norm(workspace.cost, matrix.columns)
    if cost_unit == 0:
        cost_unit = 1.0
    workspace.info.cost_unit = cost_unit

    for element in range(shape.elements):
        coefficient_size = 0.0
        for member in range(matrix.first_member[element], matrix.first_member[element + 1]):
            first = matrix.first_entry[member]
            member_size = max_norm(at(matrix.value, first), matrix.end_entry[member] - first)
            coefficient_size = max(coefficient_size, member_size)
        start = shape.start[element]
        offset_size = max_norm(at(workspace.offset, start), shape.start[element + 1] - start)
        data_size = max(coefficient_size, offset_size)
        if data_size == 0:
            data_size = 1.0
        workspace.info.data_size[element] = data_size

        if element < shape.zero:
            is_penalised = coefficient_size > 0 and system.tree.next_element[element] != NO_FRONT
            system.penalty[element] = cost_unit / (coefficient_size * coefficient_size) if is_penalised else 0.0
            workspace.newton.equality_weights[element] = cost_unit / data_size


@kernel_part
def _shift_element(
    shape: ConeShape, element: int, vector: Reals, amount: float, until_interior: bool, dual: bool
) -> None:
    """Adds a multiple of the element's identity once, or ever larger ones until the vector is inside its cone."""
    while 0 < amount < math.inf:
        add_identity(shape, element, vector, amount)
        if not until_interior or is_interior(shape, element, vector, 0.0, vector, dual):
            break
        amount *= 4


@kernel_part
def _shift_inside(workspace: Workspace, share: float, is_warm: bool) -> None:
    """Adds a multiple of each cone's identity to s and z, sized by its data; to a given point, as much as it needs."""
    shape = workspace.system.shape
    point = workspace.newton.point
    for element in range(shape.zero, shape.elements):
        slack_size = workspace.info.data_size[element]
        multiplier_size = workspace.info.cost_unit / slack_size
        _shift_element(shape, element, point.s, share * slack_size, until_interior=is_warm, dual=False)
        _shift_element(shape, element, point.z, share * multiplier_size, until_interior=is_warm, dual=True)


@kernel_part
def _starting_gap(workspace: Workspace, true_slack: Reals, constant: float) -> float:
    """The gap to give a warm start, whose b − Ax is `true_slack`.

    It is as large as the objective and as what the residuals may change it by, or the first steps are short.
    """
    matrix = workspace.system.matrix
    length = workspace.system.shape.length
    point = workspace.newton.point
    objective = dot(workspace.cost, point.x, matrix.columns) + constant
    gap = dot(point.s, point.z, length) + abs(objective)

    for place in range(length):
        primal_residual = true_slack[place] - point.s[place]
        gap += abs(primal_residual * point.z[place])

    product = workspace.newton.dual_residual  # which is free until the first iteration
    transposed_product(workspace.system.shape, matrix, product, point.z)
    for column in range(matrix.columns):
        dual_residual = product[column] + workspace.cost[column]
        gap += abs(dual_residual * point.x[column])
    return gap


@kernel_part
def _recentre(workspace: Workspace, mu: float) -> None:
    """Moves a given point to where every product of s and z is about μ, keeping its large eigenvalues and their scale.

    z gains μ·(s + a)⁻¹ and s gains μ·(z + b)⁻¹, where a·b = μ and a / b is the cone's own ratio of s to z. A triple
    gains a and b themselves.
    """
    shape = workspace.system.shape
    point = workspace.newton.point
    sizes = workspace.info.data_size

    # One row has no ratio of its own, as its s or z is about 0. So the inequalities share one.
    slack_sum = 0.0
    multiplier_sum = 0.0
    for row in range(shape.zero, shape.linear):
        slack_sum += point.s[row] / sizes[row]
        multiplier_sum += point.z[row] * sizes[row]

    shifted = workspace.newton.direction  # which is free until the first iteration
    copy(shifted.s, shape.length, point.s)
    copy(shifted.z, shape.length, point.z)
    for element in range(shape.zero, shape.elements):
        if element < shape.linear:
            ratio = slack_sum / multiplier_sum * sizes[element] * sizes[element]
        else:
            start = shape.start[element]
            length = shape.start[element + 1] - start
            ratio = max_norm(at(point.s, start), length) / max_norm(at(point.z, start), length)
        add_identity(shape, element, shifted.s, math.sqrt(mu * ratio))
        add_identity(shape, element, shifted.z, math.sqrt(mu / ratio))

    inverse = workspace.newton.s_inverse
    symmetric_end = shape.start[shape.symmetric]
    copy(at(point.s, symmetric_end), shape.length - symmetric_end, at(shifted.s, symmetric_end))
    copy(at(point.z, symmetric_end), shape.length - symmetric_end, at(shifted.z, symmetric_end))
    if invert(shape, inverse, shifted.z):
        axpby(point.s, symmetric_end, 1.0, point.s, mu, inverse)
    if invert(shape, inverse, shifted.s):
        axpby(point.z, symmetric_end, 1.0, point.z, mu, inverse)


@kernel_part
def _start_warm(workspace: Workspace, constant: float) -> None:
    """Moves the given point into the cones, and near the central path."""
    shape = workspace.system.shape
    point = workspace.newton.point
    true_slack = workspace.newton.primal_residual  # which is free until the first iteration
    copy(true_slack, shape.length, workspace.offset)
    subtract_product(shape, workspace.system.matrix, true_slack, point.x)
    for row in range(shape.zero, shape.linear):
        point.s[row] = abs(true_slack[row])
        point.z[row] = max(point.z[row], 0.0)

    _shift_inside(workspace, WARM_SHIFT, is_warm=True)
    if shape.degree:
        gap = _starting_gap(workspace, true_slack, constant)
        _recentre(workspace, gap / shape.degree)


@kernel_part
def initialise(workspace: Workspace, parameters: SolveParameters, given: Reals) -> None:
    """Sets the first iterate. `given` holds x, s and z, packed, with NaN for what is not known."""
    shape = workspace.system.shape
    columns = workspace.system.matrix.columns
    _measure_data(workspace)
    clear(workspace.system.front.dense_column, shape.length)
    workspace.newton.refinements = 0

    info = workspace.info
    info.iterations = 0
    info.stalled = 0
    info.has_warm_start = 0
    info.error = math.inf
    info.dual_ray_error = math.inf
    info.primal_ray_error = math.inf
    info.least_ray_error = math.inf

    for index in range(columns + 2 * shape.rows):
        if not abs(given[index]) < math.inf:
            given[index] = 0.0
    point = workspace.newton.point
    copy(point.x, columns, given)
    unpack_vector(shape, point.s, at(given, columns))
    unpack_vector(shape, point.z, at(given, columns + shape.rows))
    clear(point.s, shape.zero)
    if parameters.has_start != 0:
        _start_warm(workspace, parameters.constant)
    else:
        _shift_inside(workspace, parameters.start_size, is_warm=False)

    if shape.degree:
        point.kappa = dot(point.s, point.z, shape.length) / shape.degree
    else:
        point.kappa = info.cost_unit
