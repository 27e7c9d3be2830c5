"""Decodes the bytes of a text file, and works out its encoding if the user doesn't give it."""

import codecs
import re

import charset_normalizer

from ..errors import DataError, DataWarning, warn
from .source import option

# The bytes at a file's start that announce its encoding. UTF-32 is listed first, because its little-endian mark begins
# with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The older Windows, Chinese and Mac encodings among which to guess when a file is not Unicode.
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030", "mac_roman"]
# Control characters that a table of text doesn't contain, and that therefore show a file to be binary.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
# How many bytes or characters at a file's start are examined for signs of binary data or of UTF-16.
_SAMPLE_LENGTH = 4096


def decode(raw: bytes, encoding: str | None) -> str:
    """The text of a file, decoded from its bytes.

    A byte-order mark in the file overrides ``encoding``. With neither, the file is read as UTF-16 if it looks like
    that, or else as UTF-8. If it isn't valid UTF-8, the encoding is guessed, with a warning.
    """
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw[:_SAMPLE_LENGTH])
    if encoding is None:
        _refuse_binary(raw[:_SAMPLE_LENGTH].decode("latin-1"))
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            remedy = "Save it again as UTF-8" if marked else "Give the right one as encoding="
            raise DataError(f"Line {line} is not valid in the encoding {encoding}. {remedy}.") from error
        text = _decode_code_page(raw)
    _refuse_binary(text)
    # DOS programs end a file with Ctrl-Z.
    return text.rstrip("\x1a")


def _refuse_binary(text: str) -> None:
    if "\0" in text or _CONTROL_CHARACTER.search(text, 0, _SAMPLE_LENGTH):
        raise DataError("The file holds binary data, not a table of text. Save it as CSV or xlsx.")


def _unmarked_utf16(start: bytes) -> str | None:
    """The encoding, "utf-16-le" or "utf-16-be", if a file's first bytes look like UTF-16; otherwise None.

    This is for files without a byte-order mark. In UTF-16 every digit and delimiter has a zero byte, and those are
    either all at even or all at odd positions.
    """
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
    """The text of a file that isn't valid UTF-8, decoded in the likeliest older encoding, with a warning."""
    non_ascii_lines = {number: line for number, line in enumerate(raw.splitlines(), 1) if not line.isascii()}
    first = next(number for number, line in non_ascii_lines.items() if not _is_valid(line, "utf-8"))
    # A mix of encodings is refused, because one level of a factor would be read as two different levels.
    utf8_line = next((number for number, line in non_ascii_lines.items() if _is_valid(line, "utf-8")), None)
    if utf8_line is not None:
        raise DataError(
            f"The file seems to mix encodings: line {utf8_line} is UTF-8 and line {first} is not. "
            "Save it again as UTF-8, or, if it has only one, give that as encoding=."
        )
    guess = _guess_code_page(raw, sample=b"\n".join(list(non_ascii_lines.values())[:1000]))
    if guess is None:
        raise DataError(
            f"Line {first} is not UTF-8, and the file's encoding can't be told. "
            f"Give it, for example {option('encoding', 'cp1252')}."
        )
    words = [word for word in re.split(r"[,;\t|]", non_ascii_lines[first].decode(guess)) if not word.isascii()]
    warn(
        f"The file is not UTF-8 and was read as {guess}, so that line {first} holds {words[0][:40]!r}. "
        f"If that is right, confirm it with {option('encoding', guess)}; if not, give the right encoding.",
        DataWarning,
    )
    return raw.decode(guess)


def _guess_code_page(raw: bytes, sample: bytes) -> str | None:
    """The likeliest encoding in which all of ``raw`` is valid, or None. ``sample`` holds its non-ASCII lines."""
    # A few accented letters among ASCII ones are by far the commonest case, and encoding detectors do badly on it. So
    # Western European (cp1252) is preferred unless there are four non-ASCII bytes in a row.
    if not re.search(rb"[\x80-\xff]{4}", sample) and _is_valid(raw, "cp1252"):
        return "cp1252"
    for match in charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES):
        if _is_valid(raw, match.encoding):
            return match.encoding
    return None
