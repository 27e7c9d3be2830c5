"""The checks behind the other tests can fail."""

import pytest

from tests.promises.compatibility import keeps_order, parse_signature, signature_breaks

RELEASED = "data, times=None, *, level=0.95"


def breaks(released, current):
    return signature_breaks(parse_signature(released), parse_signature(current))


@pytest.mark.parametrize(
    "current",
    [
        RELEASED,
        "data, times=None, *, extra=1, level=0.95",
        "data, times=None, level=0.95",
        "data=None, times=None, *, level=0.95",
        "data, times=None, **options",
    ],
)
def test_additions_break_nothing(current):
    assert breaks(RELEASED, current) == []


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        ("rows, times=None, *, level=0.95", "data lost its position"),
        ("times=None, data=None, *, level=0.95", "data lost its position"),
        ("data, extra=1, times=None, *, level=0.95", "times lost its position"),
        ("data, *, times=None, level=0.95", "times lost its position"),
        ("data, /, times=None, *, level=0.95", "data is refused as a keyword"),
        ("data, times=None, *, prob=0.95", "level is refused as a keyword"),
        ("data, times=None, *, level=0.9", "level defaults to 0.9, not 0.95"),
        ("data, times, *, level=0.95", "times became required"),
        ("data, times=None, *, level=0.95, extra", "extra is new and required"),
    ],
)
def test_changes_are_found(current, expected):
    assert expected in breaks(RELEASED, current)


def test_open_keywords_must_stay_open():
    assert breaks("**changes", "time=None") == ["changes is gone"]


def test_an_unstated_default_may_be_anything_but_absent():
    assert breaks("*, q=...", "*, q=0.5") == []
    assert breaks("*, q=...", "*, q") == ["q became required"]


def test_columns_may_be_added_but_not_moved_or_dropped():
    assert keeps_order(["mean", "sd"], ["row", "mean", "median", "sd"])
    assert not keeps_order(["mean", "sd"], ["sd", "mean"])
    assert not keeps_order(["mean", "sd"], ["mean"])
