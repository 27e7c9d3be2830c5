"""The progress bar that the library shows, in terminals and notebooks alike."""

from functools import partial

from tqdm import tqdm

# The seconds to wait before showing a progress bar, so that quick work shows none.
_QUIET_SECONDS = 1.0


def progress(total: int | None, description: str, shown: bool = True) -> tqdm:
    """A progress bar that appears only once the work has lasted long enough to need one, and is cleared at the end."""
    bar = partial(tqdm, total=total, desc=description, delay=_QUIET_SECONDS, leave=False)
    # Leave `disable` unset when the bar is wanted: passing False would override the TQDM_DISABLE environment variable.
    return bar() if shown else bar(disable=True)
