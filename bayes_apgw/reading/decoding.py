"""From the bytes of a text file to its characters."""

import codecs
import re

import charset_normalizer

from ..errors import DataError, DataWarning, warn
from .source import option

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030", "mac_roman"]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# How much of a file's start shows whether it is text.
_START = 4096


def decode(raw: bytes, encoding: str | None) -> str:
    """The file's text. A byte-order mark outranks `encoding`, and a guess is announced."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw[:_START])
    if encoding is None:
        _refuse_binary(raw[:_START].decode("latin-1"))
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            way_out = "Save it again as UTF-8" if marked else "Give the right one as encoding="
            raise DataError(f"Line {line} is not valid in the encoding {encoding}. {way_out}.") from error
        text = _decode_code_page(raw)
    _refuse_binary(text)
    # DOS programs end a file with Ctrl-Z.
    return text.rstrip("\x1a")


def _refuse_binary(text: str) -> None:
    if "\0" in text or _CONTROL.search(text, 0, _START):
        raise DataError("The file holds binary data, not a table of text. Save it as CSV or xlsx.")


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16 every digit and delimiter has a zero byte, always on the same side."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_valid(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _decode_code_page(raw: bytes) -> str:
    lines = {number: line for number, line in enumerate(raw.splitlines(), 1) if not line.isascii()}
    first = next(number for number, line in lines.items() if not _is_valid(line, "utf-8"))
    # One level spelled in two encodings would become two levels.
    in_utf8 = next((number for number, line in lines.items() if _is_valid(line, "utf-8")), None)
    if in_utf8 is not None:
        raise DataError(
            f"The file seems to mix encodings: line {in_utf8} is UTF-8 and line {first} is not. "
            "Save it again as UTF-8, or, if it has only one, give that as encoding=."
        )
    guess = _guess_code_page(raw, sample=b"\n".join(list(lines.values())[:1000]))
    if guess is None:
        raise DataError(
            f"Line {first} is not UTF-8, and the file's encoding can't be told. "
            f"Give it, for example {option('encoding', 'cp1252')}."
        )
    words = [word for word in re.split(r"[,;\t|]", lines[first].decode(guess)) if not word.isascii()]
    warn(
        f"The file is not UTF-8 and was read as {guess}, so that line {first} holds {words[0][:40]!r}. "
        f"If that is right, confirm it with {option('encoding', guess)}; if not, give the right encoding.",
        DataWarning,
    )
    return raw.decode(guess)


def _guess_code_page(raw: bytes, sample: bytes) -> str | None:
    # Detectors do badly on a few accents among ASCII letters, the commonest case by far.
    if not re.search(rb"[\x80-\xff]{4}", sample) and _is_valid(raw, "cp1252"):
        return "cp1252"
    for match in charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES):
        if _is_valid(raw, match.encoding):
            return match.encoding
    return None
