"""From a path to text with plain line ends."""

import codecs
import gzip
import io
import stat
from contextlib import suppress
from pathlib import Path

from jaxhydro.errors import InputError, damaged

MOST_BYTES = 250_000_000  # a century of days at 100 sites takes about 30 MB
_MOST_UNPACKED_BYTES = 500_000_000
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_GZIP = b"\x1f\x8b"
_CONTROL_CHARACTERS = [*map(chr, (*range(0x09), *range(0x0E, 0x1C)))]
# A program that took UTF-8 for a code page has kept its byte-order mark as three letters.
_GARBLED_MARKS = [codecs.BOM_UTF8.decode(x) for x in ("cp1250", "cp1251", "cp1252", "mac_roman")]
_INVISIBLE = [*"\ufeff\u200b\u200e\u200f", *_GARBLED_MARKS]


def as_text(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The file's text, and whether its code page had to be assumed."""
    if data.startswith(b"%PDF"):
        raise InputError("This is a PDF document, not a table. Save the record as CSV.")
    encoding = _marked_encoding(data) if encoding is None else encoding
    text, assumed = _decode_unmarked(data) if encoding is None else (_decode(data, encoding), False)
    for mark in _INVISIBLE:
        text = text.replace(mark, "")
    # DOS programs end a file with Ctrl-Z.
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n")
    text = text.replace("\u00a0", " ")
    if controls := [text.find(x) for x in _CONTROL_CHARACTERS if x in text]:
        line = text.count("\n", 0, min(controls)) + 1
        raise InputError(
            f"This is not a text table: line {line} holds binary data. "
            "Save the record as CSV, or name its encoding with --encoding."
        )
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return text, assumed


def unpacked(data: bytes) -> bytes:
    """The contents of a gzip archive. Other data stay as they are."""
    if data.startswith(_GZIP):
        with damaged("a gzip archive"), gzip.open(io.BytesIO(data)) as file:
            data = file.read(MOST_BYTES + 1)
        require_unpacked_size(len(data), MOST_BYTES)
    return data


def require_unpacked_size(size: int, most: int = _MOST_UNPACKED_BYTES) -> None:
    if size > most:
        raise InputError(f"Unpacked, it is larger than the limit of {most // 10**6} MB.")


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """The whole file, or its first `count` bytes."""
    try:
        path = path.expanduser()
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and (count or status.st_size) <= MOST_BYTES:
            with path.open("rb") as file:
                return file.read(count)
    except FileNotFoundError:
        raise InputError("There is no such file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    except (ValueError, RuntimeError) as error:
        raise InputError(f"This is not a usable path: {error}.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError("This is a directory. Give the file that holds the record.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError("This is a pipe or a device. Save the record to a file first.")
    raise InputError(f"The file is larger than the limit of {MOST_BYTES // 10**6} MB.")


def _marked_encoding(data: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without its mark, UTF-16 shows by the zero byte beside each digit.
    head = data[:4096]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise InputError(
            f"The file is not valid {encoding} text. Name its encoding with --encoding."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"Unknown --encoding {encoding!r}. Usual ones are utf-8, utf-16, cp1252 and cp1250."
        ) from None


def _decode_unmarked(data: bytes) -> tuple[str, bool]:
    for encoding, assumed in (("utf-8", False), ("cp1252", True)):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding), assumed
    # Other code pages use the five bytes that cp1252 leaves undefined.
    return data.decode("latin-1"), True
