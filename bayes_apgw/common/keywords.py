"""A helpful error for a misspelt keyword."""

import inspect
from collections.abc import Callable
from functools import wraps

from ..errors import require_known


def suggests_keywords[**P, R](method: Callable[P, R]) -> Callable[P, R]:
    """Decorate a method so that an unknown keyword raises a `DataError` that suggests the nearest valid keyword.

    Python would otherwise raise a `TypeError`.
    """
    known = [name for name in inspect.signature(method).parameters if name != "self"]

    @wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        require_known(f"argument of {method.__name__}()", kwargs, known)
        return method(*args, **kwargs)

    return checked
