"""The parts of the search that can be switched on and off, to measure what each is worth. None changes an optimum."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from boxdro.bnb.settings import Settings

Levers = Mapping[str, bool]  # whether each lever is on, by its name


@dataclass(frozen=True)
class Lever:
    """`without` switches any lever off. Some also have an `option` of their own in the settings."""

    name: str
    summary: str
    option: str | None = None

    def is_on(self, settings: Settings) -> bool:
        if self.name in settings.without:
            return False
        return self.option is None or bool(getattr(settings, self.option))


PROPAGATION = Lever("propagation", "Narrows ranges by rows, cuts and the incumbent.", "propagation")
CUT_REUSE = Lever("cut-reuse", "Keeps cuts and dual solutions from node to node.", "cut_reuse")
COARSE_START = Lever("coarse-start", "First searches a coarse lattice. Off unless it is asked for.", "coarse_start")
WITH_OPTIONS = (PROPAGATION, CUT_REUSE, COARSE_START)

BOX_LEVERS = (
    *WITH_OPTIONS,
    Lever("sliding-cuts", "Lets a cut's atoms follow the edges."),
    Lever("loose-cuts", "Lets a cut's atoms leave a confidence set that has a least mass."),
    Lever("mirrored-cuts", "Adds cuts that are convex in the widths."),
    Lever("joint-bounds", "Bounds a node by an LP over all its cuts together."),
    Lever("probing", "Solves that LP for each end of each edge's range too."),
    Lever("descent", "Looks for incumbents by a trust-region method."),
    Lever("order-branching", "Lets the rule `structure` decide more than the range of one edge or weight."),
    Lever("symmetry", "Orders interchangeable boxes."),
    Lever("open-sides", "Puts an edge at the domain's end where that costs nothing and can only help."),
)

MISDP_LEVERS = (
    PROPAGATION,
    CUT_REUSE,
    Lever("elimination", "Solves equalities for real variables, and substitutes them."),
    Lever("minors", "Finds ranges from diagonals and 2×2 minors."),
    Lever("dominance", "Fixes a variable at a bound where that costs nothing and breaks nothing."),
    Lever("tightening", "Lowers a binary variable's coefficient to what its row needs."),
    Lever("arrows", "Turns a block that is constant but for one row and column into a second-order cone."),
    Lever("moments", "Projects out the matrix variable of a worst expected loss under given moments."),
    Lever("perspective", "Strengthens a second-order cone whose variables are switched off by binary ones."),
    Lever("clauses", "Forbids the values of three binaries that make a 3×3 minor negative."),
    Lever("integral-objective", "Rounds bounds up to the grid of the objective's values."),
    Lever("merging", "Merges the binaries that a node's clauses make equal."),
    Lever("supports", "Searches the supports of a matrix variable with few rows switched on."),
    Lever("sphere-decoder", "Searches for the nearest lattice point where the cost is a sum of squares in integers."),
    Lever("subsets", "Searches the subsets of few terms of a matrix whose inverse gives the cost."),
    Lever("partitions", "Bounds a cut or a partition by a first-order method, with triangle inequalities."),
    Lever("hypermetric", "Adds clique and hypermetric inequalities to that method."),
    Lever("benders", "Enumerates the sets of binaries that a budget and the cuts from leaves allow."),
    Lever("outer", "Allows LP nodes."),
    Lever("rounding", "Strengthens the LP's cuts by mixed-integer rounding."),
    Lever("subtours", "Gives the LP rounded cuts for the subsets of a graph, and begins with it."),
    Lever("warm-start", "Starts an SDP from its parent's iterate."),
    Lever("early-stop", "Ends an SDP as soon as its dual bound prunes the node."),
    Lever("heuristics", "Rounds, dives and searches locally for incumbents."),
)
# Where one of these applies, it often ends the search before a rule is asked.
TREE_REPLACING_LEVERS = ("benders", "clauses", "partitions", "sphere-decoder", "subsets", "subtours", "supports")
RETIRED_MISDP_LEVERS = ("blocks", "cutoff")  # `without` accepts these names, and they change nothing


def lever_states(levers: Iterable[Lever], settings: Settings) -> dict[str, bool]:
    return {lever.name: lever.is_on(settings) for lever in levers}
