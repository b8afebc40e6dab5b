"""Models from courses on control, networks and statistics that tempt a solver to a false claim.

Each takes a NumPy generator, and returns a CVXPY minimisation with its optimum, which is infinite if it is infeasible.
"""

import itertools
import math

import cvxpy as cp
import numpy as np
import scipy.linalg


def _system(rng, side, abscissa):
    """A matrix whose rightmost eigenvalue has this real part."""
    matrix = rng.integers(-3, 4, (side, side)).astype(float)
    return matrix + (abscissa - np.linalg.eigvals(matrix).real.max()) * np.eye(side)


def lyapunov(rng):
    """A Lyapunov matrix exists only for a stable system. For another, only a singular dual shows that."""
    side = int(rng.integers(2, 7))
    abscissa = rng.choice([-1, -0.01, 0.01, 1, 2])
    system = _system(rng, side, abscissa)
    decay = rng.choice([1, 1e-3, 1e-6]) * np.eye(side)
    matrix = cp.Variable((side, side), symmetric=True)
    if rng.random() < 0.5:
        constraints = [matrix >> np.eye(side), system.T @ matrix + matrix @ system << -decay]
    else:  # the cones have no constants, which stand in equalities
        first, second = (cp.Variable((side, side), PSD=True) for _ in range(2))
        constraints = [matrix - first == np.eye(side), system.T @ matrix + matrix @ system + second == -decay]
    return cp.Problem(cp.Minimize(0), constraints), 0.0 if abscissa < 0 else math.inf


def gramian(rng):
    """The least solution of a Lyapunov inequality solves the equation."""
    side = int(rng.integers(2, 6))
    abscissa = rng.choice([-1, -0.1, 0.5])
    system = _system(rng, side, abscissa)
    matrix = cp.Variable((side, side), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(matrix)), [system.T @ matrix + matrix @ system << -np.eye(side)])
    if abscissa > 0:
        return problem, math.inf
    return problem, np.trace(scipy.linalg.solve_continuous_lyapunov(system.T, -np.eye(side)))


def actuators(rng):
    """Each unstable mode of a triangular cascade without a path from the others needs an actuator of its own."""
    side = int(rng.integers(2, 5))
    rates = rng.choice([-2.0, -0.5, 0.5, 1.0], side)
    stable = rates < 0
    system = np.diag(rates) + np.round(rng.normal(size=(side, side)), 1) * np.outer(stable, ~stable)
    matrix = cp.Variable((side, side), symmetric=True)
    gains = cp.Variable((side, side))
    placed = cp.Variable(side, boolean=True)
    constraints = [
        matrix >> np.eye(side),
        system @ matrix + matrix @ system.T + gains + gains.T << -1e-3 * np.eye(side),
    ]
    constraints += [cp.abs(gains[row]) <= 1000 * placed[row] for row in range(side)]
    return cp.Problem(cp.Minimize(cp.sum(placed)), constraints), float((~stable).sum())


def network(rng):
    """The cheapest edges with a given algebraic connectivity. A costless t lifts the Laplacian's eigenvalue 0."""
    side = 4
    vectors = [np.eye(side)[i] - np.eye(side)[j] for i, j in itertools.combinations(range(side), 2)]
    laplacians = np.array([np.outer(vector, vector) for vector in vectors])
    prices = rng.integers(1, 9, len(vectors))
    connectivity = rng.choice([0.45, 0.5859, 1.0001, 1.7])
    built = cp.Variable(len(vectors), boolean=True)
    lift = cp.Variable(integer=bool(rng.random() < 0.4))
    laplacian = sum(built[edge] * laplacians[edge] for edge in range(len(vectors)))
    constraints = [laplacian + lift * np.ones((side, side)) >> connectivity * np.eye(side), lift >= 0]
    constraints.append(lift <= rng.choice([1e3, 1e6, 1e9, 1e15]))
    choices = np.array(list(itertools.product((0, 1), repeat=len(vectors))))
    connected = np.linalg.eigvalsh(np.tensordot(choices, laplacians, 1))[:, 1] >= connectivity
    return cp.Problem(cp.Minimize(prices @ built), constraints), (choices @ prices)[connected].min()


def polynomial(rng):
    """The minimum of a polynomial as a sum of squares, whose Gram matrix may be larger than its degree needs."""
    half = int(rng.integers(1, 4))
    coefficients = np.round(rng.normal(size=2 * half + 1), 1)
    coefficients[-1] = abs(coefficients[-1]) + 0.3
    side = half + 1 + int(rng.integers(3))
    gram = cp.Variable((side, side), PSD=True)
    level = cp.Variable()
    wanted = np.pad(coefficients, (0, 2 * (side - 1 - half)))
    powers = np.add.outer(range(side), range(side))
    constraints = [
        cp.sum(cp.multiply(powers == power, gram)) + level * (power == 0) == wanted[power]
        for power in range(len(wanted))
    ]
    function = np.polynomial.Polynomial(coefficients)
    return cp.Problem(cp.Minimize(-level), constraints), -function(function.deriv().roots().real).min()


def entropy(rng):
    """The most entropy on few outcomes. The cones of the others are closed."""
    count = int(rng.integers(3, 6))
    most = int(rng.integers(1, count))
    rewards = np.round(rng.normal(size=count), 1) * rng.integers(2)
    cap = rng.choice([1, 1, 0.9 / most])
    mass = cp.Variable(count)
    used = cp.Variable(count, boolean=True)
    constraints = [cp.sum(mass) == 1, mass <= cap * used, cp.sum(used) <= most]
    problem = cp.Problem(cp.Minimize(-cp.sum(cp.entr(mass)) - rewards @ mass), constraints)
    return problem, -np.log(np.exp(np.sort(rewards)[-most:]).sum()) if cap == 1 else math.inf


def determinant(rng):
    """A D-optimal design whose best determinant is often 1, so that the optimum is 0."""
    vectors = np.r_[np.eye(2), rng.integers(-1, 2, (2, 2))]
    used = cp.Variable(len(vectors), boolean=True)
    problem = cp.Problem(cp.Minimize(-cp.log_det(vectors.T @ cp.diag(used) @ vectors)), [cp.sum(used) <= 2])
    return problem, -2 * np.log(max(abs(np.linalg.det(pair)) for pair in itertools.combinations(vectors, 2)))


def exact_fit(rng):
    """A residual that can be 0, in any norm."""
    data = np.round(rng.normal(size=(4, 4)), 1)
    whole = cp.Variable(2, integer=True)
    residual = data @ (cp.hstack([whole, cp.Variable(2)]) - np.r_[rng.integers(-2, 3, 2), 0.3, -1.7])
    size = (cp.norm2, cp.norm1, cp.sum_squares)[rng.integers(3)](residual)
    return cp.Problem(cp.Minimize(size), [cp.abs(whole) <= 3]), 0.0


def flat_parabola(rng):
    """Bounded, though the cost falls for a long way along the cone's boundary."""
    price = 10.0 ** -rng.integers(2, 7)
    x = cp.Variable(integer=bool(rng.integers(2)))
    y = cp.Variable()
    forms = cp.norm(cp.hstack([x, y])) <= y + 1, cp.square(x) <= 2 * y + 1, cp.bmat([[2 * y + 1, x], [x, 1]]) >> 0
    return cp.Problem(cp.Minimize(price * y - x), [forms[rng.integers(3)]]), -(1 / price + price) / 2


def bisection(rng):
    """The bound on the bisection of a cycle. One form has no interior, and the other does not attain its optimum."""
    side = 2 * int(rng.integers(2, 7))
    laplacian = 2 * np.eye(side) - np.roll(np.eye(side), 1, 0) - np.roll(np.eye(side), -1, 0)
    best = side * (2 - 2 * np.cos(2 * np.pi / side))
    if rng.random() < 0.5:
        matrix = cp.Variable((side, side), PSD=True)
        return cp.Problem(cp.Minimize(cp.trace(laplacian @ matrix)), [cp.diag(matrix) == 1, cp.sum(matrix) == 0]), best
    diagonal = cp.Variable(side)
    constraint = laplacian + cp.diag(diagonal) + cp.Variable() * np.ones((side, side)) >> 0
    return cp.Problem(cp.Minimize(cp.sum(diagonal)), [constraint]), -best


TEXTBOOK = (
    lyapunov,
    gramian,
    actuators,
    network,
    polynomial,
    entropy,
    determinant,
    exact_fit,
    flat_parabola,
    bisection,
)
