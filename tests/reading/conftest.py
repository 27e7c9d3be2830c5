import warnings

import pytest
from SurvSet.data import SurvLoader


@pytest.fixture(scope="session")
def clean_melanoma():
    with warnings.catch_warnings():
        # SurvSet's tables were stored by an older NumPy.
        warnings.simplefilter("ignore", DeprecationWarning)
        table = SurvLoader().load_dataset("e1684")["df"]
    table.columns = list(table.columns)
    return table.astype({"fac_sex": "int64", "fac_trt": "int64"}).reset_index(drop=True)
