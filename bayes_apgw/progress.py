"""One progress bar for terminals and notebooks."""

from tqdm import tqdm

_QUIET_SECONDS = 1.0


def progress(total: int, description: str, shown: bool = True) -> tqdm:
    """A bar that appears only once the work has lasted long enough to need one."""
    return tqdm(total=total, desc=description, disable=not shown, delay=_QUIET_SECONDS, leave=False)
