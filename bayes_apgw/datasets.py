"""Public survival data sets, read from the SurvSet package (Drysdale 2022), which collects them from R."""

import warnings

import pandas as pd

from .errors import WARNING_FILTERS

__all__ = ["disks", "granulomatous_disease", "melanoma", "veterans"]


def melanoma() -> pd.DataFrame:
    """The ECOG 1684 trial of interferon after surgery for melanoma (Kirkwood et al. 1996).

    Returns
    -------
    pandas.DataFrame
        One row for each of 284 patients.

        - ``time``: years to relapse, death or censoring.
        - ``event``: 1 for relapse or death, 0 if censored.
        - ``treatment``: 1 for interferon, 0 for observation.
        - ``age``: in years, centred on the mean age.
        - ``sex``: 1 for women, 0 for men.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> data = apgw.datasets.melanoma()
    >>> list(data.columns)
    ['time', 'event', 'treatment', 'age', 'sex']
    >>> len(data), int(data["event"].sum())
    (284, 196)
    """
    return _load("e1684", time="time", event="event", treatment="fac_trt", age="num_age", sex="fac_sex")


def veterans() -> pd.DataFrame:
    """The Veterans' Administration lung cancer trial (Kalbfleisch and Prentice 1980).

    Returns
    -------
    pandas.DataFrame
        One row for each of 137 patients.

        - ``time``: days to death or censoring.
        - ``event``: 1 for death, 0 if censored.
        - ``treatment``: 1 for the test chemotherapy, 0 for the standard one.
        - ``cell_type``: the tumour's histology, "adeno", "large", "smallcell" or "squamous".
        - ``karnofsky``: the Karnofsky performance score, on which 100 is best.
        - ``age``: in years.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> apgw.datasets.veterans().head(3)
       time  event  treatment cell_type  karnofsky  age
    0    72      1          0  squamous         60   69
    1   411      1          0  squamous         70   64
    2   228      1          0  squamous         60   38
    """
    names = {"treatment": "fac_trt", "cell_type": "fac_celltype", "karnofsky": "num_karno", "age": "num_age"}
    table = _load("veteran", time="time", event="event", **names)
    return table.assign(treatment=table["treatment"] - 1)


def disks() -> pd.DataFrame:
    """Failures of hard disks, published by Backblaze and prepared by Monaco, Gorfine and Hsu (2018).

    Returns
    -------
    pandas.DataFrame
        One row for each of 52,422 disks.

        - ``time``: days in service.
        - ``event``: 1 for a failure, 0 if censored.
        - ``brand``: the maker, "HGST", "Hitachi", "ST" or "WDC".
        - ``product``: the brand, with ST split into Seagate's models and a few disks by Samsung and Toshiba.
        - ``temperature``: in Celsius.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> data = apgw.datasets.disks()
    >>> len(data), int(data["event"].sum())
    (52422, 2885)
    """
    return _load("hdfail", time="time", event="event", brand="fac_brand", product="fac_type", temperature="num_temp")


def granulomatous_disease() -> pd.DataFrame:
    """A trial of interferon in chronic granulomatous disease (Fleming and Harrington 1991).

    Returns
    -------
    pandas.DataFrame
        One row for each of 128 patients.

        - ``time``: days to the first serious infection or to censoring.
        - ``event``: 1 for an infection, 0 if censored.
        - ``treatment``: 1 for interferon, 0 for placebo.
        - ``centre``: the name of one of 13 hospitals.
        - ``age``: in years.

    Examples
    --------
    >>> import bayes_apgw as apgw
    >>> data = apgw.datasets.granulomatous_disease()
    >>> len(data), int(data["event"].sum()), data["centre"].nunique()
    (128, 44, 13)
    """
    table = _load("cgd", time="time", event="event", treatment="fac_treat", centre="fac_center", age="num_age")
    return table.assign(treatment=(table["treatment"] != "placebo").astype(int))


def _load(name: str, **columns: str) -> pd.DataFrame:
    """Load the data set ``name`` from the package SurvSet, keeping only some columns and renaming them.

    A keyword such as ``age="num_age"`` keeps SurvSet's column ``num_age`` under the name ``age``.
    """
    from SurvSet.data import SurvLoader

    # SurvSet's files were written by an older NumPy, so loading them gives deprecation warnings, which are hidden.
    with WARNING_FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        table = SurvLoader().load_dataset(name)["df"]
    return pd.DataFrame({ours: _plain(table[theirs]).to_numpy() for ours, theirs in columns.items()})


def _plain(values: pd.Series) -> pd.Series:
    """Convert a categorical column to integers if its values are all whole numbers, and otherwise to text.

    Any other column is returned as it is.
    """
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values
    text = pd.Series([str(value) for value in values])
    return text.astype(int) if text.str.isdigit().all() else text
