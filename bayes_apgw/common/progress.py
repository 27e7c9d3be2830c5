"""One progress bar for terminals and notebooks."""

from functools import partial

from tqdm import tqdm

_QUIET_SECONDS = 1.0


def progress(total: int | None, description: str, shown: bool = True) -> tqdm:
    """A bar that appears only once the work has lasted long enough to need one."""
    bar = partial(tqdm, total=total, desc=description, delay=_QUIET_SECONDS, leave=False)
    # Passing disable=False would override TQDM_DISABLE.
    return bar() if shown else bar(disable=True)
