"""A helpful error for a misspelt keyword."""

import inspect
from collections.abc import Callable
from functools import wraps

from ..errors import require_known


def suggests_keywords[**P, R](method: Callable[P, R]) -> Callable[P, R]:
    """An unknown keyword raises a `DataError` that names the nearest one, in place of Python's `TypeError`."""
    known = [name for name in inspect.signature(method).parameters if name != "self"]

    @wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        require_known(f"argument of {method.__name__}()", kwargs, known)
        return method(*args, **kwargs)

    return checked
