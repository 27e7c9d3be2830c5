"""Which members of a standard population differ in one number alone, so that it can be condensed."""

import numpy as np
import pandas as pd

from ..curves.condensing import Blocks
from ..data.schedules import Schedules
from .batch import CodedTarget

_SCALES = ("beta", "tau")


def find_blocks(coded: CodedTarget, schedules: Schedules | None) -> Blocks | None:
    """The fewest there are; None if they would save too little, or if members can't be exchanged for others."""
    structure = coded.draws.spec.structure
    target = coded.target
    if not target.standardised or target.entrants is not None or len(coded.course.starts) > 1:
        return None
    # At kappa = 0 a mean is finite only above some beta, and so is not smooth in it.
    if "nu" not in structure.designs and structure.offsets["nu"] == 0:
        return None
    drawn = {*coded.new_effects, *coded.nodes}
    options = [_blocks_along(name, coded, schedules) for name in _SCALES if drawn <= {name}]
    return min((blocks for blocks in options if blocks.pay_off()), key=lambda blocks: len(blocks.members), default=None)


def _blocks_along(along: str, coded: CodedTarget, schedules: Schedules | None) -> Blocks:
    course = coded.course
    by_component = [*course.matrices.items(), *course.codes.items()]
    shared = [coded.horizons, *(values[0] for name, values in by_component if name != along)]
    if schedules is not None:
        shared.append(schedules.index)
    by_member = pd.DataFrame(np.column_stack(shared).repeat(coded.node_count, axis=0))
    members = by_member.groupby(list(by_member.columns), sort=False).indices.values()
    return Blocks(along, list(members), course.structure.mixture)
