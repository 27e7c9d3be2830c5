"""Which members of a standard population differ in one number alone, so that it can be condensed."""

import numpy as np

from ..curves.condensing import Blocks
from ..data.schedules import Schedules
from .batch import CodedTarget

_SCALES = ("beta", "tau")


def find_blocks(coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """The fewest there are; None if they would save too little, or if members can't be exchanged for others."""
    structure = coded.draws.spec.structure
    target = coded.target
    if not target.standardised or target.entrants is not None or len(coded.periods.starts) > 1:
        return None
    # At kappa = 0 a mean is finite only above some beta, and so is not smooth in it.
    if "nu" not in structure.designs and structure.offsets["nu"] == 0:
        return None
    drawn = {*coded.new_effects, *coded.nodes}
    options = {name: _block_numbers(name, coded, schedules) for name in _SCALES if drawn <= {name}}
    if not options:
        return None
    along = min(options, key=lambda name: options[name].max())
    blocks = Blocks(along, options[along], structure.steady_curve)
    return blocks if blocks.pay_off() else None


def _block_numbers(along: str, coded: CodedTarget, schedules: Schedules | None) -> np.ndarray:
    """The block of each member, if the members of a block may differ only in the component ``along``."""
    also_alike_in = [coded.horizons] if schedules is None else [coded.horizons, schedules.index]
    return coded.number_alike_rows(also_alike_in, apart_from=along).repeat(coded.node_count)
