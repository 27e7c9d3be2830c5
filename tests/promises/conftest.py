import pytest

from tests.promises.examples import Examples


@pytest.fixture(scope="session")
def examples(melanoma, shipped_fit):
    return Examples(melanoma, shipped_fit)
