"""From a path to bytes, and from bytes to text."""

import codecs
import re
from pathlib import Path

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.tables import sizes
from locmesh.scenarios.tables.quoting import quoted

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PK\x03\x04": "a workbook or a zip archive, not text",
    b"%PDF-": "a PDF document, not plain text",
}
_SAMPLE_BYTES = 65_536


def read_bytes(path: Path) -> bytes:
    """The content of a file or a pipe, up to the size limit."""
    name = str(path) if str(path).isprintable() else repr(str(path))
    try:
        if path.is_dir():
            raise InputError(f"{name}: this is a folder, not a file")
        sizes.check(name, path.stat().st_size, sizes.FILE_BYTES, "bytes")
        with path.open("rb") as file:
            data = file.read(sizes.FILE_BYTES + 1)  # a pipe does not tell its size
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    sizes.check(name, len(data), sizes.FILE_BYTES, "bytes")
    return data


def decode(data: bytes, name: str) -> tuple[str, str | None]:
    """Text with plain line ends and no byte-order mark, and a note if its code page is a guess."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{name}: this is {kind}")
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data)
    if encoding is None and b"\0" in data:
        raise InputError(f"{name}: this is not text, since it holds NUL bytes; save it as UTF-8")
    try:
        return _tidy(data.decode(encoding or "utf-8")), None
    except UnicodeDecodeError as error:
        if encoding is None and not _mostly_utf8(data):
            return _from_code_page(data, name)
        encoding = encoding or "utf-8"
        row = _tidy(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(f"{name}, row {row}: not valid {encoding.upper()}; save it again as UTF-8") from None


def _tidy(text: str) -> str:
    # Files that were joined end to end have marks in the middle, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _mostly_utf8(data: bytes) -> bool:
    """Whether this is UTF-8 with a stray byte, which a code page would garble throughout."""
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return text.count("\ufffd") < beyond_ascii / 3


def _from_code_page(data: bytes, name: str) -> tuple[str, str]:
    for page in _likely_code_pages(data):
        try:
            text = _tidy(data.decode(page))
        except UnicodeDecodeError:
            continue
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        example = f", which gives {quoted(word[0])}" if word else ""
        return text, f"{name}: not UTF-8, so read as {page}{example}; if that is wrong, save it as UTF-8"
    raise InputError(f"{name}: the text is in no known encoding; save it as UTF-8")


def _likely_code_pages(data: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(cell for cell in re.split(rb"[\r\n\t,;]", data) if not cell.isascii())
    sample = b" ".join(list(cells)[:2000])
    detected = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # A few lone accents are too little for detection, and are most often Western.
    lone_accents = not re.search(rb"[\x80-\xff]{3}", sample)
    return ["cp1252", *detected] if lone_accents else [*detected, "cp1252"]
