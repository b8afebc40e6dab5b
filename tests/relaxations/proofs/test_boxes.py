"""The rows of a box problem: what each rule gives, what it refuses, and that no forgery confirms a false bound."""

import contextlib
import copy
import dataclasses
import json
import math
import random
from fractions import Fraction

import pytest

import boxdro
from boxdro import Ambiguity, Box, Confidence, InputError, Problem
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.box.expressions import Symbol
from boxdro.problems.exact_row import ExactRow
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.proofs.answer import proved_objective
from boxdro.relaxations.proofs.boxes import BoxProofModel
from boxdro.relaxations.proofs.fields import rational, written
from boxdro.relaxations.proofs.tree import ProofTree
from tests.support import truth
from tests.support.problems import example, random_problem

pytestmark = pytest.mark.filterwarnings("ignore:δ")

CHEBYSHEV = [["1/8", -2], ["3/4", 0], ["1/8", 2]]
JUNK = [None, True, -1, 0, 7, 10**400, 0.5, "", "x", "1/0", "-1/3", [], [[]], [0, 0], {}, {"a": 1}]


def on_a_line(weight=1.0, confidence=(), domain=([-10], [10]), **keys):
    """Mean 0 and variance 1, on the whole numbers. The variables are the lower edge, the upper edge and the weight."""
    ambiguity = Ambiguity([0], [[1]], confidence=confidence)
    problem = Problem(threshold=0.8, domain=domain, ambiguity=ambiguity, boxes=[Box("a", weight)], **keys)
    return BoxProofModel(problem, {"kind": "boxes", "lattice": [[0, 1]]})


def node_of(model, *ranges):
    node = model.root()
    for variable, (lower, upper) in enumerate(ranges):
        node.lower[variable] = lower
        node.upper[variable] = upper
    return node


def threshold_row(model, node, atoms=CHEBYSHEV, swaps=()):
    return model.row(["requirement", 0, [[atoms, list(swaps)]]], node)


def probability(model, *ranges):
    return threshold_row(model, node_of(model, *ranges)).at([0, 0]) + Fraction(4, 5)


def test_a_positive_weight_counts_the_outer_box_and_a_negative_one_the_inner():
    assert probability(on_a_line(), (-1, 5), (-5, 1)) == Fraction(3, 4)
    assert probability(on_a_line(), (-2, 5), (-5, 1)) == Fraction(7, 8)  # a box is closed
    assert probability(on_a_line(-1), (-5, -1), (2, 5)) == Fraction(-7, 8)
    assert probability(on_a_line(-1), (-5, 1), (-1, 5)) == 0


def test_a_range_without_an_end_favours_the_box():
    assert probability(on_a_line(domain=None), (None, 0), (0, 1)) == Fraction(7, 8)
    assert probability(on_a_line(-1, domain=None), (-5, None), (5, 5)) == 0
    assert probability(on_a_line(-1, domain=None), (None, -5), (5, None)) == -1


def test_a_free_weight_needs_a_sign():
    model = on_a_line((-1, 2))
    with pytest.raises(Rejected, match="either sign"):
        threshold_row(model, model.root())
    assert threshold_row(model, node_of(model, (-1, 0), (0, 2), (0, 2))).at([0, 0, 2]) == Fraction(19, 20)
    assert threshold_row(model, node_of(model, (-1, 0), (0, 2), (-1, 0))).at([0, 0, -1]) == Fraction(-31, 20)


@pytest.mark.parametrize(
    "atoms",
    [
        [["1/8", -2], ["3/4", 0], ["1/8", "2000000001/1000000000"]],
        [["1/8", "-2000000001/1000000000"], ["3/4", 0], ["1/8", "2000000001/1000000000"]],
        [["1/8", -2], ["1/2", 0], ["1/8", 2]],
        [["-1/8", 0], ["9/8", 0]],
        [["1/1000", -11], ["998/1000", 0], ["1/1000", 11]],
        [[1, 0, 0]],
        [],
    ],
)
def test_a_distribution_must_be_in_the_set(atoms):
    model = on_a_line()
    with pytest.raises(Rejected):
        threshold_row(model, model.root(), atoms)


def test_a_confidence_set_is_closed():
    model = on_a_line(confidence=[Confidence([2], [3], at_most=0.1)])
    with pytest.raises(Rejected, match="not in its ambiguity set"):
        threshold_row(model, model.root())


def test_a_box_lies_at_its_lines_as_they_are_printed():
    problem = on_a_line().problem
    model = BoxProofModel(problem, {"kind": "boxes", "lattice": [[0, "2/3"]]})
    edge = Fraction("1.3333333333333333")
    atoms = [["1/4", written(-edge)], ["1/2", 0], ["1/4", written(edge)]]
    assert threshold_row(model, node_of(model, (-2, -2), (2, 2)), atoms).at([0, 0]) == Fraction(1, 5)


def test_a_side_constraint_admits_a_line_that_it_misses_by_typed_digits():
    problem = on_a_line(constraints=["a.upper[0] == 0.333333333333"]).problem
    model = BoxProofModel(problem, {"kind": "boxes", "lattice": [[0, "1/3"]]})
    assert [line for line in range(5) if all(row.at([0, line]) >= 0 for row in model.inequalities)] == [1]


# The part has mass 1/2, mean 1/2 and variance 3/4. Its substitutes have an atom at 3/2 and at 7/2.
SPLIT = [["1/8", -2], ["3/8", 0], ["1/8", 2], ["3/8", 0]]
NEAR = [["3/14", "3/2"], ["2/7", "-1/4"]]
FAR = [["1/26", "7/2"], ["6/13", "1/4"]]


def swap(places=(2, 3), variable=1, pieces=((1, NEAR), (3, FAR))):
    return [list(places), variable, [[1, "1/10"]], list(map(list, pieces))]


def test_a_swap_gives_the_lowest_line_of_its_slope_above_all_pieces():
    model = on_a_line()
    row = threshold_row(model, node_of(model, (-1, 0), (1, 3)), SPLIT, [swap()])
    assert row.at([0, 2]) + Fraction(4, 5) == Fraction(7, 8) - Fraction(1, 26)
    assert row.at([0, 3]) - row.at([0, 2]) == Fraction(1, 10)


@pytest.mark.parametrize(
    ("swaps", "reason"),
    [
        ([swap(), swap()], "swapped twice"),
        ([swap(places=(2, 2))], "swapped twice"),
        ([swap(places=(2, -1))], "missing"),
        ([swap(places=())], "no atoms"),
        ([swap(pieces=[(1, NEAR), (2, FAR)])], "do not cover"),
        ([swap(pieces=[])], "do not cover"),
        ([swap(pieces=[(3, [["1/26", "7/2"], ["6/13", "1/5"]])])], "changes a mass or the mean"),
        ([swap(pieces=[(3, [["1/4", 1]])])], "changes a mass or the mean"),
        ([swap(pieces=[(3, [["1/14", "7/2"], ["3/7", 0]])])], "second moment"),
        ([swap(pieces=[(3, [["-1/2", 1], [1, "3/4"]])])], "negative mass"),
        ([swap(pieces=[(3, [[0, 11], *FAR])])], "not in the domain"),
    ],
)
def test_forged_swaps_are_refused(swaps, reason):
    model = on_a_line()
    with pytest.raises(Rejected, match=reason):
        threshold_row(model, node_of(model, (-1, 0), (1, 3)), SPLIT, swaps)


def test_a_substitute_keeps_the_mass_of_each_confidence_set():
    model = on_a_line(confidence=[Confidence([3], [4], at_most=0.01)])
    with pytest.raises(Rejected, match="changes a mass"):
        threshold_row(model, node_of(model, (-1, 0), (1, 3)), SPLIT, [swap()])


def test_a_swap_is_on_a_whole_variable():
    model = on_a_line((0, 2))
    with pytest.raises(Rejected, match="not whole"):
        threshold_row(model, model.root(), SPLIT, [swap(variable=2)])


def test_a_tangent_touches_the_quadratic_and_needs_exact_convexity():
    model = on_a_line((0, 2), minimize="3 * a.weight**2")
    assert model.row(["tangent", [2]], model.root()) == ExactRow({2: -12, 3: 1}, 12)

    boxes = [Box(name, (0, 1), lower=[0], upper=[1]) for name in "ab"]
    cost = "a.weight**2 + b.weight**2 + 2.000000000001 * a.weight * b.weight"
    nearly_convex = dataclasses.replace(model.problem, boxes=boxes, minimize=cost)
    model = BoxProofModel(nearly_convex, {"kind": "boxes", "lattice": [[0, 1]]})
    with pytest.raises(Rejected, match="not convex"):
        model.row(["tangent", [0, 0]], model.root())


def test_the_rows_of_a_volume_hold_in_the_node_and_are_tight_at_its_corner():
    problem = dataclasses.replace(example("cube"), minimize="window.volume")
    model = BoxProofModel(problem, {"kind": "boxes", "lattice": [[0, "1/10"]] * 3})
    volume = model.variables[Symbol("window", "volume")]
    with pytest.raises(Rejected, match="no upper end"):
        model.row(["greatest volume", volume], model.root())
    with pytest.raises(Rejected, match="no volume"):
        model.row(["least volume", volume + 1], model.root())

    rng = random.Random(0)
    for _ in range(100):
        least, widths, greatest = zip(*(sorted(rng.choices(range(9), k=3)) for _ in range(3)), strict=True)
        node = model.root()
        node.lower[volume + 1 :] = least
        node.upper[volume + 1 :] = greatest
        for kind, corner in (("least volume", least), ("greatest volume", greatest)):
            row = model.row([kind, volume], node)
            assert row.at([0] * volume + [math.prod(widths), *widths]) >= 0
            assert row.at([0] * volume + [math.prod(corner), *corner]) == 0


@pytest.mark.parametrize(
    ("lattice", "scope"),
    [([[-10, "1/100"]], "of 2,000 steps"), ([[0, 3]], "of width 3 through (0)"), ([["1/2", 1]], "through (0.5)")],
)
def test_the_scope_names_the_lattice(lattice, scope):
    assert BoxProofModel(on_a_line().problem, {"kind": "boxes", "lattice": lattice}).scope.endswith(scope)


@pytest.mark.parametrize("lattice", [*JUNK, [[0, 0]], [[0, -1]], [[20, 100]], [[0, f"1/{10**400}"]], [[10**400, 1]]])
def test_a_malformed_lattice_is_refused(lattice):
    with pytest.raises(Rejected):
        BoxProofModel(on_a_line().problem, {"kind": "boxes", "lattice": lattice})


# Whole proofs


def proof_of(problem, steps, folder):
    """The header and the steps."""
    path = folder / "boxes.proof"
    result = boxdro.solve(problem, steps=steps, proof=path)
    assert result.proof["file"], result.message
    header, *lines, _ = map(json.loads, path.read_text().splitlines())
    return header, lines


def tree_of(problem, header):
    cutoff = header.get("cutoff")
    return ProofTree(BoxProofModel(problem, header), None if cutoff is None else rational(cutoff))


def confirmed_bound(problem, header, lines):
    """A step that is refused is left out, so that the rest of a forgery gets its chance."""
    try:
        tree = tree_of(problem, header)
    except Rejected:
        return -math.inf
    for line in lines:
        open_nodes = dict(tree.open_nodes)
        try:
            tree.apply(line)
        except Rejected:
            tree.open_nodes = open_nodes  # a checker stops here, so a refused step need not leave its node open
    for node in list(tree.open_nodes):
        tree.apply(["close", node])
    return tree.bound()


def places_in(record):
    """Each list or table in a record, with each of its keys."""
    if isinstance(record, list | dict):
        for key in record if isinstance(record, dict) else range(len(record)):
            yield record, key
            yield from places_in(record[key])


def changed(record, rng, junk=0.0):
    record = copy.deepcopy(record)
    holder, key = rng.choice(list(places_in(record)))
    value = holder[key]
    if rng.random() < junk:
        holder[key] = rng.choice(JUNK)
    elif isinstance(value, list) and value:
        holder[key] = rng.choice([value[1:], value[:-1], value[::-1], value + value[-1:]])
    else:
        with contextlib.suppress(Rejected):
            number = rational(value)
            holder[key] = written(rng.choice([number + 1, number - 1, -number, number * Fraction(9, 10), number * 2]))
    return record


def least_cost(problem, steps):
    """Of the choices that are clearly robust."""
    for cost, boxes in truth.allowed(problem, steps):
        if truth.worst_case(problem, boxes) >= problem.threshold + 1e-6:
            return cost
    return math.inf


@pytest.mark.parametrize("seed", range(8))
def test_no_changed_proof_and_no_eased_problem_confirms_a_bound_that_enumeration_refutes(seed, tmp_path):
    rng = random.Random(seed)
    while True:
        problem, steps = random_problem(rng, shapes=((1, 1, 12), (1, 2, 2), (2, 1, 2)))
        with contextlib.suppress(InputError):
            header, lines = proof_of(problem, steps, tmp_path)
            break

    eased = dataclasses.replace(problem, threshold=problem.threshold - rng.choice([0.05, 0.3]))
    for claimed in (problem, eased, dataclasses.replace(problem, constraints=())):
        optimum = least_cost(claimed, steps) + 1e-9
        assert confirmed_bound(claimed, header, lines) <= optimum
        for _ in range(4):
            forged = [changed(line, rng) if rng.random() < 0.1 else line for line in lines]
            cutoff = rng.choice([header["cutoff"], None, 5])
            assert confirmed_bound(claimed, header | {"cutoff": cutoff}, forged) <= optimum


def random_choice(model, node, rng):
    """A point of the node and its boxes, or None if it breaks a side constraint."""
    point = []
    for is_integer, lower, upper in zip(model.integer, node.lower, node.upper, strict=True):
        inner = rng.randint(lower, upper) if is_integer else (lower + upper) / 2
        point.append(rng.choice([lower, inner, inner, upper]))
    if any(row.at(point) < 0 for row in model.inequalities):
        return None

    boxes = []
    for box in model.problem.boxes:
        corners = []
        for field in ("lower", "upper"):
            slots = [model.variables[Symbol(box.name, field, axis)] for axis in range(len(model.axes))]
            corners.append([float(lines.printed(point[slot])) for lines, slot in zip(model.axes, slots, strict=True)])
        weight = point[model.variables[Symbol(box.name, "weight")]] if box.free_weight else box.weight_range[0]
        boxes.append(ChosenBox(box.name, float(weight), *map(tuple, corners)))
    return point, boxes


NESTED = Problem(
    threshold=0.75,
    domain=([0], [1]),
    ambiguity=Ambiguity([0.45], [[0.012]], 0.05),
    boxes=[Box("core", 0.6), Box("shell", 0.4)],
    constraints=["shell.lower[0] <= core.lower[0]", "core.upper[0] <= shell.upper[0]"],
)


@pytest.mark.parametrize("problem", [example("tolerance"), example("joint"), example("penalty"), NESTED])
def test_a_row_with_swaps_is_never_below_the_true_worst_case(problem, tmp_path):
    rng = random.Random(0)
    header, lines = proof_of(problem, 60, tmp_path)
    tree = tree_of(problem, header)
    rows = []
    for line in lines:
        match line:
            case ["derive", number, _, [[1, ["requirement", _, [[_, [_, *_] as swaps]]] as source]]]:
                node = tree.open_nodes[number].copy()
                rows.append((node, tree.model.row(source, node)))
                with contextlib.suppress(Rejected):
                    forged = ["requirement", 0, [[source[2][0][0], changed(swaps, rng)]]]
                    rows.append((node, tree.model.row(forged, node)))
        tree.apply(line)

    for node, row in rng.choices(rows, k=50):
        choice = random_choice(tree.model, node, rng)
        if choice:
            point, boxes = choice
            assert row.at(point) >= truth.worst_case(problem, boxes) - problem.threshold - 1e-6


@pytest.mark.parametrize("name", ["joint", "confidence", "portfolio"])
def test_junk_in_any_field_raises_nothing_but_rejected(name, tmp_path):
    rng = random.Random(0)
    problem = example(name)
    header, lines = proof_of(problem, 20, tmp_path)
    objective = proved_objective(problem, header)
    for _ in range(80):
        with contextlib.suppress(Rejected):
            forged_header = changed(header, rng, junk=0.8)
            forged_objective = proved_objective(problem, forged_header)
            if forged_header["lattice"] == header["lattice"]:
                assert forged_objective >= objective * (1 - 1e-6)
    for _ in range(5):
        forged = [version for line in lines for version in (changed(line, rng, junk=0.8), line)]
        assert confirmed_bound(problem, header, forged) <= objective


def test_the_boxes_are_checked_against_the_given_problem(tmp_path):
    problem = example("bin")
    header, _ = proof_of(problem, 12, tmp_path)
    assert proved_objective(problem, header) == Fraction(17, 12)
    assert proved_objective(problem, {"lattice": header["lattice"]}) is None
    for changes in ({"threshold": 0.5}, {"constraints": ["bin.width[0] <= 0.1"]}):
        with pytest.raises(Rejected):
            proved_objective(dataclasses.replace(problem, **changes), header)

    header["boxes"][0][1][0][1] -= 1
    with pytest.raises(Rejected, match="rises above"):
        proved_objective(problem, header)
