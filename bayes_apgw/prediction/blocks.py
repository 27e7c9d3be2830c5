"""Dividing a standard population into blocks of members that differ in only one linear predictor.

Each block of members can then be condensed: replaced by a few weighted members that give the same answers.
"""

import numpy as np

from ..curves.condensing import Blocks
from ..data.schedules import Schedules
from .batch import CodedTarget

# The components in which a block of members may vary: beta scales the hazard, and tau scales time.
_CONDENSABLE_COMPONENTS = ("beta", "tau")


def find_blocks(coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """Divide a standard population into the fewest blocks of members that differ only in beta, or only in tau.

    Returns None if condensing would save too little, or isn't possible: for example if the members are weighted for
    late entry, or their covariates change with time. ``schedules`` has the rows' background hazards, or is None for a
    net prediction.
    """
    structure = coded.draws.spec.structure
    target = coded.target
    if not target.standardised or target.entrants is not None or len(coded.periods.starts) > 1:
        return None
    # With kappa fixed at 0, mean survival is finite only above some value of beta. So it is not a smooth function of
    # beta, as condensing requires.
    if "nu" not in structure.designs and structure.offsets["nu"] == 0:
        return None
    # New or averaged group effects make members differ too, so they must be on the one component that may vary.
    with_group_effects = {*coded.new_effects, *coded.nodes}
    numbers_by_component = {
        name: _block_numbers(name, coded, schedules) for name in _CONDENSABLE_COMPONENTS if with_group_effects <= {name}
    }
    if not numbers_by_component:
        return None
    along = min(numbers_by_component, key=lambda name: numbers_by_component[name].max())
    blocks = Blocks(along, numbers_by_component[along], structure.constant_predictor_curve)
    return blocks if blocks.saves_enough() else None


def _block_numbers(along: str, coded: CodedTarget, schedules: Schedules | None) -> np.ndarray:
    """The number of each member's block, if a block of members may vary only in the component ``along``.

    A block of members must also share one horizon and one background hazard.
    """
    also_alike_in = [coded.horizons] if schedules is None else [coded.horizons, schedules.index]
    return coded.number_alike_rows(also_alike_in, apart_from=along).repeat(coded.node_count)
