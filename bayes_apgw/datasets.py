"""Public survival data sets, read from the SurvSet package (Drysdale 2022), which collects them from R."""

import warnings

import pandas as pd

__all__ = ["disks", "granulomatous_disease", "melanoma", "veterans"]


def _load(name: str, **columns: str) -> pd.DataFrame:
    from SurvSet.data import SurvLoader

    with warnings.catch_warnings():  # Its files were written by an older NumPy.
        warnings.simplefilter("ignore", DeprecationWarning)
        table = SurvLoader().load_dataset(name)["df"]
    result = {}
    for ours, theirs in columns.items():
        values = table[theirs]
        if isinstance(values.dtype, pd.CategoricalDtype):
            text = pd.Series([str(value) for value in values])
            values = text.astype(int) if text.str.isdigit().all() else text
        result[ours] = values.to_numpy()
    return pd.DataFrame(result)


def melanoma() -> pd.DataFrame:
    """The ECOG 1684 trial of interferon after surgery for melanoma (Kirkwood et al. 1996), 284 patients.

    ``time`` is years to relapse or death, ``event`` 0 if censored, ``treatment`` 1 for interferon, ``age`` in
    years from the mean, and ``sex`` 1 for women.
    """
    return _load("e1684", time="time", event="event", treatment="fac_trt", age="num_age", sex="fac_sex")


def veterans() -> pd.DataFrame:
    """The Veterans' Administration lung cancer trial (Kalbfleisch and Prentice 1980), 137 patients.

    ``time`` is days to death, ``event`` 0 if censored, ``treatment`` 1 for the test chemotherapy, ``cell_type``
    the tumour's histology, ``karnofsky`` the performance score (100 is best), and ``age`` in years.
    """
    names = {"treatment": "fac_trt", "cell_type": "fac_celltype", "karnofsky": "num_karno", "age": "num_age"}
    table = _load("veteran", time="time", event="event", **names)
    return table.assign(treatment=table["treatment"] - 1)


def disks() -> pd.DataFrame:
    """Failures of 52,422 hard disks, published by Backblaze and prepared by Monaco, Gorfine and Hsu (2018).

    ``time`` is days in service, ``event`` 0 if censored, ``brand`` the maker, and ``temperature`` in Celsius.
    ``product`` splits the brand ST into Seagate's models and a few disks by Samsung and Toshiba.
    """
    return _load("hdfail", time="time", event="event", brand="fac_brand", product="fac_type", temperature="num_temp")


def granulomatous_disease() -> pd.DataFrame:
    """A trial of interferon in chronic granulomatous disease (Fleming and Harrington 1991), 128 patients.

    ``time`` is days to the first serious infection, ``event`` 0 if censored, ``treatment`` 1 for interferon,
    ``centre`` one of 13 hospitals, and ``age`` in years.
    """
    table = _load("cgd", time="time", event="event", treatment="fac_treat", centre="fac_center", age="num_age")
    return table.assign(treatment=(table["treatment"] != "placebo").astype(int))
