"""The real studies on which forecasts are back-tested, sorted into kinds of disease.

The kinds are model-labelled, from the disease and the treatment alone, and were fixed before any forecast of these
studies was scored. A disease counts as curable if its patients were treated with the intent to cure, or if long-term
survivors are known, as after immunotherapy for melanoma. The endpoint plays no part in the label.
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from SurvSet.data import SurvLoader

ADVANCED = "advanced cancer"
CURABLE = "curable disease"
COHORTS = "other cohorts"
SMALLEST_ARM = 150

# Trials of adjuvant, neoadjuvant or radical treatment. All the other trials in kmdata are of advanced cancer.
CURATIVE_TRIALS = {
    *("ALTTO", "AMAROS", "AZURE", "ELDA", "EORTC22881", "GIM", "INT0142", "MA17R", "NeoALTTO", "TEXT-SOFT"),  # Breast.
    *("JFMC33-0502", "MIROX", "NO16968", "NSABPR04", "PETACC8", "R98"),  # Bowel.
    *("CHHiP", "DART0105", "GETUG12", "HYPRO", "MRC-RT01", "RTOG0415"),  # Prostate.
    *("ESPATUE", "PROCLAIM", "RADIANT", "RTOG0617"),  # Lung.
}
CURABLE_COHORTS = {
    *("DBCD", "GBSG2", "gse3143", "rott2", "wpbc"),  # Early breast cancer.
    *("chop", "DLBCL", "LeukSurv"),  # Aggressive lymphoma and acute leukaemia.
    *("d.oropha.rec", "hepatoCellular", "Melanoma", "nwtco", "phpl04K8a"),  # Other tumours, treated radically.
    *("colon", "e1684", "follic"),
}


class Study(NamedTuple):
    """One arm or cohort, or the two arms of a trial.

    ``trial`` is shared by all the studies that may have patients in common. ``table`` has the columns time, event and
    n, which counts identical rows. With ``two_arms`` it has the column arm too.
    """

    kind: str
    name: str
    trial: str
    table: pd.DataFrame
    two_arms: bool = False


def all_studies(folder=None):
    """SurvSet's cohorts and, given the ``folder`` of their files, the studies that come from R packages."""
    studies = list(cohorts())
    if folder is not None:
        from_files = [*trials(Path(folder) / "kmdata_trials.csv"), *long_tailed(Path(folder))]
        repeated = {study.trial for study in from_files}
        studies = from_files + [study for study in studies if study.trial not in repeated]
    return studies


def cohorts():
    """SurvSet's cohorts that have one row for each subject. Any event counts, and times of 0 are left out."""
    loader = SurvLoader()
    for name in loader.df_ds.query("not is_td and n >= @SMALLEST_ARM")["ds"]:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            rows = loader.load_dataset(name)["df"]
        if rows["pid"].is_unique:
            kind = CURABLE if name in CURABLE_COHORTS else COHORTS
            yield Study(kind, name, name, _table(rows["time"], rows["event"] > 0))


def trials(path):
    """Each arm of kmdata's published curves (Redd, Fell and Rahman), and each figure's two arms together."""
    for figure, table in pd.read_csv(path).groupby("figure"):
        # LUXLung3-6 pools two trials, of which one also appears alone.
        trial = re.sub(r"\(.*\)", "", figure.split("_")[0]).replace("LUXLung3-6", "LUXLung6")
        kind = CURABLE if trial in CURATIVE_TRIALS else ADVANCED
        for arm, rows in table.groupby("arm"):
            yield Study(kind, f"{figure} {arm}", trial, rows)
        yield Study(kind, figure, trial, table, two_arms=True)


def long_tailed(folder):
    """Thirteen arms and cohorts of curable disease that were followed for long enough to show a long tail."""
    for name in ("hd", "follic"):
        rows = pd.read_csv(folder / f"randomForestSRC_{name}.csv")
        yield Study(CURABLE, f"long: {name}", name, _table(rows["time"], rows["status"] == 1))
    for (arm, endpoint), rows in pd.read_csv(folder / "survival_colon.csv").groupby(["rx", "etype"]):
        yield Study(CURABLE, f"long: colon {arm} {endpoint:g}", "colon", _table(rows["time"], rows["status"] == 1))
    for (cut, arm), rows in keynote_006(folder).query("cut != 'IA2'").groupby(["cut", "arm"]):
        trial = "KEYNOTE-006" if cut == "7y" else cut
        yield Study(CURABLE, f"long: {trial} {arm}", trial, _table(rows["months"], rows["event"] == 1))
    rows = pd.read_csv(folder / "smcure_e1684.csv")
    yield Study(CURABLE, "long: e1684", "e1684", _table(rows["FAILTIME"], rows["FAILCENS"] == 1))
    rows = pd.read_csv(folder / "hdbayes_E1690.csv")
    yield Study(CURABLE, "long: e1690", "e1690", _table(rows["failtime"], rows["failcens"] == 1))


def keynote_006(folder):
    """KEYNOTE-006's first data cut ("IA2") and its cut at seven years ("7y"), as Zhu reconstructed them."""
    return pd.read_csv(Path(folder) / "BlendTrtWaning_keynote006.csv")


def _table(time, event):
    table = pd.DataFrame({"time": time.astype(float), "event": event, "n": 1})
    return table[table["time"] > 0]
