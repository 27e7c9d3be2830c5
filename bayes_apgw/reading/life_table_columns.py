"""Finds which columns of a published life table hold the ages, and each sex's mortality and life expectancy."""

import re
from typing import NamedTuple

import numpy as np

from ..common.mortality import EXPECTANCY_NAMES, PROBABILITY_NAMES, RATE_NAMES
from ..errors import DataError

# Matches the name of a column of ages, such as "x" or "Age (years)".
_AGE_NAME = re.compile(r"x|age(?: \(?(?:x|years|in years)\)?)?", re.IGNORECASE)
# Matches a word in a life table's title, or in a column's name, that says which sex it is for.
_SEX = re.compile(r"(?<![a-z])(female|male|total)s?(?![a-z])(?! population)", re.IGNORECASE)
# Matches the words in a title by which a table says that it follows a generation, and not a calendar year.
_COHORT = re.compile(r"cohort|year of birth|birth year|born in", re.IGNORECASE)
# Matches the words in a title of the Human Mortality Database by which a file says that it holds no death rates.
_NOT_RATES = re.compile(r"\b(deaths|exposure|population size|qx|probabilit\w*)\b", re.IGNORECASE)


class MortalityColumn(NamedTuple):
    """Where a table has one sex's death rates or probabilities, its ages, and any life expectancies."""

    sex: str
    position: int
    is_probability: bool
    age_position: int
    expectancy_position: int | None = None


class _Name(NamedTuple):
    """What a column's name says: its ``kind`` ("rate", "probability", "expectancy" or another name), and any sex."""

    kind: str
    sex: str | None


def mortality_columns(header: list[str], titles: np.ndarray) -> list[MortalityColumn]:
    """Each sex's column of death rates or probabilities, if the row ``header`` names them in a published layout.

    ``titles`` are the cells above that row. Where a sex has both rates and probabilities, the rates are used. The list
    is empty if the row isn't such a header, or if the table is a long one, with a column of sexes or for no stated sex.
    """
    folded = [name.casefold() for name in header]
    if folded[:4] == ["year", "age", "female", "male"] and len(titles):
        return _human_mortality_database(titles)
    names = [_read_name(name) for name in header]
    ages = [position for position, name in enumerate(header) if _is_age(name, titles[-1:, position])]
    if not ages or "sex" in folded or not any(name.kind in ("rate", "probability") for name in names):
        return []
    blocks = _blocks(names, ages)
    columns = []
    for block in blocks:
        of_kind = {names[position].kind: position for position in block}
        position = of_kind.get("rate", of_kind.get("probability"))
        if position is None:
            continue
        # One table takes its sex from any title. Of several side by side, each has only the titles above itself.
        sex = names[position].sex or _sex_in(titles if len(blocks) == 1 else titles[:, block[0] : block[-1] + 1])
        age = max((age for age in ages if age < position), default=ages[0])
        columns.append(MortalityColumn(sex or "", position, "rate" not in of_kind, age, of_kind.get("expectancy")))
    return _one_for_each_sex(columns, header, _is_for_everyone(titles))


def require_period_table(header: list[str], titles: np.ndarray) -> None:
    """Raise a `DataError` if the ``titles`` above a life table's ``header`` say that its years are years of birth."""
    above_year = [
        cell for position, name in enumerate(header) if name.casefold() == "year" for cell in titles[-1:, position]
    ]
    if _COHORT.search(" ".join([*titles.ravel(), *header])) or "birth" in " ".join(above_year).casefold():
        raise DataError("This table is by year of birth. Give a period table, which is by calendar year.")


def _human_mortality_database(titles: np.ndarray) -> list[MortalityColumn]:
    """The columns of that database's files of death rates, which are year, age, female, male and total."""
    title = " ".join(titles.ravel())
    if _NOT_RATES.search(title):
        raise DataError(f"Its title is {title.strip()!r}. Give the file of death rates, or the life tables.")
    return [MortalityColumn("male", 3, False, age_position=1), MortalityColumn("female", 2, False, age_position=1)]


def _is_age(name: str, above: np.ndarray) -> bool:
    """Whether a column holds ages, by its ``name`` or, if that is blank, by the cell ``above`` it."""
    return bool(_AGE_NAME.fullmatch(name or "".join(above).strip()))


def _read_name(name: str) -> _Name:
    """The kind of column that ``name`` stands for, and any sex in that name, as in "qx_male"."""
    sexes = _SEX.findall(name)
    bare = _SEX.sub("", name).strip(" _.-:")
    sex = sexes[0].casefold() if len(sexes) == 1 else None
    if bare in RATE_NAMES:
        return _Name("rate", sex)
    if bare.casefold() in PROBABILITY_NAMES:
        return _Name("probability", sex)
    return _Name("expectancy" if bare in EXPECTANCY_NAMES else bare, sex)


def _blocks(names: list[_Name], ages: list[int]) -> list[list[int]]:
    """The positions of the columns of each table, where several tables may stand side by side.

    Columns whose names give a sex are sorted by that. Otherwise a new table starts where a name comes again.
    """
    if sum(name.sex is not None and name.kind in ("rate", "probability") for name in names) > 1:
        by_sex = [[k for k, name in enumerate(names) if name.sex == sex] for sex in ("male", "female", "total")]
        if all(len({names[k].kind for k in block}) == len(block) for block in by_sex):
            return [block for block in by_sex if block]
    blocks: list[list[int]] = [[]]
    seen: set[str] = set()
    for position, name in enumerate(names):
        kind = "age" if position in ages else name.kind
        if kind and kind in seen:
            blocks.append([])
            seen = set()
        blocks[-1].append(position)
        seen.add(kind)
    return blocks


def _sex_in(titles: np.ndarray) -> str | None:
    """The sex ("male", "female" or "total") that a life table is for, or None if its titles don't say.

    ``titles`` are the rows of cells above the column names. The lowest row that names any sex decides.
    """
    for row in titles[::-1]:
        sexes = {word.casefold() for word in _SEX.findall(" ".join(row))}
        if sexes:
            return sexes.pop() if len(sexes) == 1 else None
    return None


def _is_for_everyone(titles: np.ndarray) -> bool:
    """Whether a life table's ``titles`` say that it is for both sexes together, and name neither sex."""
    text = " ".join(titles.ravel()).casefold()
    return ("total population" in text or "both sexes" in text) and not _SEX.search(text)


def _one_for_each_sex(columns: list[MortalityColumn], header: list[str], for_everyone: bool) -> list[MortalityColumn]:
    """The ``columns`` to read, without the total if both sexes are there. Raises unless each has its own sex."""
    sexes = [column.sex for column in columns]
    if sexes == [""]:
        return [columns[0]._replace(sex="total")] if for_everyone else []
    if "" in sexes or len(set(sexes)) < len(sexes):
        found = ", ".join(f"{header[column.position]!r} in column {column.position + 1}" for column in columns)
        raise DataError(
            f"It has several columns of mortality ({found}), and their headings don't give each its own sex. Put "
            '"Males" or "Females" above each, or keep only the one that you want.'
        )
    if {"male", "female"} <= set(sexes):
        return [column for column in columns if column.sex != "total"]
    return columns
