"""The part of a `ModelAverage` that a fit's report needs to know, so that neither imports the other."""

from ..studies.pooling import Pool
from .specified import Specified
from .with_data import WithData


class Averaged(WithData):
    """Predicts from a pool of posteriors."""

    def __init__(self, pool: Pool, data_from: Specified) -> None:
        super().__init__(pool.ensemble, data_from)
        self._pool = pool


def pool_of(average: Averaged) -> Pool:
    return average._pool  # noqa: SLF001
