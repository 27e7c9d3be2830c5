"""Converts a model's arguments to and from a record: a dict of plain data, as TOML files and saved fits hold it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.inputs import TableLike
from ..data.life_table import LifeTable
from ..data.piecewise_hazard import PiecewiseHazard
from ..errors import DataError, require_known
from ..outside.source import BORROWED, Borrowed, CommensuratePrior, PowerPrior
from ..prior import preliz_bridge
from ..prior.preliz_bridge import Distribution
from ..specification.arguments import Arguments, Priors
from .external_records import external_from, external_record
from .migrations import Record

# The names of the arguments of `Model` that are saved in a file. Adding one changes the format of saved fits, and so
# needs a step in migrations.py that upgrades older files.
RECORDED = [
    *("time", "event", "entry", "time_upper", "weights", "subject", "origin"),
    *("event_value", "time_unit", "date_format", "left_censor_zeros", "resolution"),
    *("tau", "beta", "alpha", "nu", "cure", "priors", "fixed", "time_scale"),
    *("missing", "background", "groups", "borrow", "reference", "joint_entry", "smr", "external", "mixture"),
]
# The keys that the entry ``background`` of a model file or a saved fit may have when it describes a `LifeTable`.
_LIFE_TABLE_KEYS = ["table", "rate", "rate_per", "age", "year", "by", "match", "probability"]


class SeparateTable(NamedTuple):
    """A table, such as an earlier study's rows, that is stored apart from a model's arguments and referred to by name.

    Attributes
    ----------
    label
        The label of the earlier study's `OutsideSource`, from which its netCDF group in a saved fit is named.
    file
        The name of the table's file beside a TOML model file.
    description
        What to call the table in the TOML file's comment that asks the user to supply it.
    """

    label: str
    file: str
    description: str


_EARLIER_STUDY = SeparateTable(BORROWED, "earlier.csv", "the earlier study")


def to_record(arguments: Arguments, refer_to: Callable[[SeparateTable], str]) -> Record:
    """A model's arguments as a dict of plain data, ready to be saved, with a key for each name in `RECORDED`.

    If the model borrows from an earlier study, that study's rows are not included. In their place is the name, such as
    a file's, that ``refer_to`` returns for their table.
    """
    record = {name: getattr(arguments, name) for name in RECORDED}
    if arguments.event_value is not None and not np.isscalar(arguments.event_value):
        record["event_value"] = list(arguments.event_value)
    if arguments.priors is not None:
        record["priors"] = {name: _prior_record(choice) for name, choice in arguments.priors.items()}
    if arguments.background_hazard is not None:
        record["background"] = arguments.background_hazard.rates.record
    if isinstance(arguments.borrow, PowerPrior):
        record["borrow"] = {"data": refer_to(_EARLIER_STUDY), "weight": arguments.borrow.weight}
    elif arguments.borrow is not None:
        record["borrow"] = {"data": refer_to(_EARLIER_STUDY), "commensurate": True}
    if arguments.external is not None:
        record["external"] = list(map(external_record, arguments.external_sources))
    return record


def from_record(record: Record, read_table: Callable[[str], TableLike]) -> dict[str, Any]:
    """The keyword arguments for `Model`, rebuilt from ``record``, their plain form in a TOML file or a saved fit.

    Where the record has a name in place of a table, such as an earlier study's rows, ``read_table`` is called with that
    name to get the table.
    """

    def table(value: TableLike | str) -> TableLike:
        return read_table(value) if isinstance(value, str) else value

    require_known("key", record, RECORDED)
    arguments = dict(record)
    if record.get("priors") is not None:
        arguments["priors"] = _priors(record["priors"])
    background = record.get("background")
    if isinstance(background, Mapping) and "table" in background:
        require_known("key of a life table", background, _LIFE_TABLE_KEYS)
        arguments["background"] = LifeTable(**{**background, "table": table(background["table"])})
    elif isinstance(background, Mapping):
        require_known(
            "key of background", background, ["times", "rates", "table", "published"], required=["times", "rates"]
        )
        arguments["background"] = PiecewiseHazard(**background)
    if record.get("borrow") is not None:
        arguments["borrow"] = _borrowed(record["borrow"], table)
    if record.get("external") is not None:
        arguments["external"] = external_from(record["external"], table)
    return arguments


def _borrowed(record: object, table: Callable[[str], TableLike]) -> Borrowed:
    """The power prior or commensurate prior by which a model borrows from an earlier study, rebuilt from plain data.

    ``record`` is the entry ``borrow`` of a model file or a saved fit. ``table`` loads the earlier study's rows, given
    the name under which they are stored.
    """
    if not isinstance(record, Mapping):
        raise DataError('write borrow as { data = "earlier.csv", weight = 0.5 }.')
    require_known("key of borrow", record, ["data", "weight", "commensurate"], required=["data"])
    if ("weight" in record) == (record.get("commensurate") is True):
        raise DataError("borrow needs either a 'weight', for a power prior, or commensurate = true.")
    earlier = table(record["data"])
    return PowerPrior(earlier, record["weight"]) if "weight" in record else CommensuratePrior(earlier)


def _prior_record(choice: Distribution | Mapping[str, Distribution]) -> Record:
    """The user's prior for one set of coefficients, such as those of ``beta``, as plain data that can be saved.

    ``choice`` is one distribution for all of them, or a mapping with one for each coefficient.
    """
    if isinstance(choice, Mapping):
        return {column: preliz_bridge.describe(dist) for column, dist in choice.items()}
    return preliz_bridge.describe(choice)


def _priors(record: object) -> Priors:
    """The ``priors=`` argument of `Model`, rebuilt from the plain data that a model file or a saved fit holds."""
    if not isinstance(record, Mapping):
        raise DataError("priors must be a table by component.")
    return {name: _prior(name, choice) for name, choice in record.items()}


def _prior(name: str, choice: object) -> Distribution | dict[str, Distribution]:
    """One entry of a model's ``priors=``, rebuilt from its saved plain data ``choice``.

    The result is one distribution, or one for each coefficient. ``name`` is the entry's key, such as "beta", for the
    error message.
    """
    if isinstance(choice, Mapping) and isinstance(choice.get("dist"), str):
        return preliz_bridge.to_preliz(dict(choice))
    if isinstance(choice, Mapping) and all(isinstance(part, Mapping) for part in choice.values()):
        return {column: preliz_bridge.to_preliz(dict(part)) for column, part in choice.items()}
    raise DataError(
        f'Write the prior of {name} as {{ dist = "Normal", mu = 0, sigma = 1 }}, or as one such table per coefficient.'
    )
