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
    blocks = Blocks(along, options[along], structure.mixture)
    return blocks if blocks.pay_off() else None


def _block_numbers(along: str, coded: CodedTarget, schedules: Schedules | None) -> np.ndarray:
    """By member."""
    course = coded.periods
    by_component = [*course.matrices.items(), *course.codes.items()]
    shared = [coded.horizons, *(values[0] for name, values in by_component if name != along)]
    if schedules is not None:
        shared.append(schedules.index)
    table = pd.DataFrame(np.column_stack(shared))
    return table.groupby(list(table.columns), sort=False).ngroup().to_numpy().repeat(coded.node_count)
