"""The parts of the box search that can be switched off, to measure what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

from boxdro.bnb.settings import Settings

NAMES = (
    "sliding-cuts",
    "loose-cuts",
    "mirrored-cuts",
    "joint-bounds",
    "probing",
    "descent",
    "order-branching",
    "symmetry",
)


@dataclass(frozen=True)
class Levers:
    sliding_cuts: bool = True
    loose_cuts: bool = True
    mirrored_cuts: bool = True
    joint_bounds: bool = True
    probing: bool = True
    descent: bool = True
    order_branching: bool = True
    symmetry: bool = True
    propagation: bool = True
    cut_reuse: bool = True

    @classmethod
    def of(cls, settings: Settings) -> Levers:
        named = {name.replace("-", "_"): name not in settings.without for name in NAMES}
        return cls(**named, propagation=settings.propagation, cut_reuse=settings.cut_reuse)
