"""Dividing the subjects of a standardised prediction into blocks that each differ in only one linear predictor.

A block can then be condensed: its many curves are replaced by a few weighted ones that give the same average.
"""

import numpy as np

from ..curves.condensing import Blocks
from ..data.schedules import Schedules
from .batch import CodedTarget


def find_blocks(coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """Divide the curves that a standardised prediction averages into the fewest blocks that vary in beta or tau alone.

    Those scale the hazard and time, and under non-mixture cure, cure takes the place of beta.

    Each block can then be replaced by a few weighted curves. Returns None if that would save too little, or isn't
    possible: for example if the subjects are weighted for late entry, or their covariates change with time. ``coded``
    has the model and the rows. ``schedules`` has the rows' background hazards, or is None if those are left out.
    """
    structure = coded.draws.spec.structure
    target = coded.target
    if not target.standardised or target.entrants is not None or len(coded.periods.starts) > 1:
        return None
    # With the shape kappa fixed at 0 (nu = 0), mean survival is finite only above some value of beta. It is then not
    # smooth in beta, so a few quadrature points can't stand in for the subjects' many values of beta.
    if "nu" not in structure.designs and structure.offsets["nu"] == 0:
        return None
    # The curves in a block may differ in only one component (beta or tau). New or averaged group effects make curves
    # differ too, so they must all be on that component.
    with_group_effects = {*coded.new_effects, *coded.nodes}
    numbers_by_component = {
        name: _block_numbers(name, coded, schedules)
        for name in (structure.proportional_hazards_component, "tau")
        if with_group_effects <= {name}
    }
    if not numbers_by_component:
        return None
    along = min(numbers_by_component, key=lambda name: numbers_by_component[name].max())
    blocks = Blocks(along, numbers_by_component[along], structure.constant_predictor_curve)
    return blocks if blocks.saves_enough() else None


def _block_numbers(along: str, coded: CodedTarget, schedules: Schedules | None) -> np.ndarray:
    """The number of the block of each curve that a standardised prediction averages, for the rows in ``coded``.

    The curves in a block differ only in the linear predictor ``along`` ("beta" or "tau"). They also share one end of
    follow-up, and one of the background hazards in ``schedules``.
    """
    also_alike_in = [coded.horizons] if schedules is None else [coded.horizons, schedules.index]
    return coded.number_alike_rows(also_alike_in, apart_from=along).repeat(coded.node_count)
