"""Bytes to text, for files that do not say how they are encoded."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from ...data import vocabulary
from ...support.errors import GeocovError
from ...support.feedback import note

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp1254",
    "gb18030",
    "big5",
    "cp932",
    "cp949",
]
_KNOWN_WORDS = frozenset(
    word
    for usual in (vocabulary.LONGITUDE, vocabulary.LATITUDE, vocabulary.STATION, vocabulary.DATE, vocabulary.ELEVATION)
    for word in usual
    if len(word) > 1 and not word.isascii()
)


def decode(raw: bytes, encoding: str | None, source: str) -> str:
    """The text of a file, with plain line ends."""
    encoding = encoding or _marked_encoding(raw)
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:4000])) > 8:
        raise GeocovError(f"{source} is not a table of text. Save it as CSV, Excel, GeoPackage or Parquet.")
    try:
        text = raw.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise GeocovError(f"--encoding cannot be '{encoding}'. Give a name such as utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise GeocovError(f"{source} is not valid {encoding}. Give its real encoding with --encoding.") from None
        text = _decode_legacy(raw, source)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", raw[1:400:2], raw[:400:2]), ("utf-16-be", raw[:400:2], raw[1:400:2])):
        if high.count(0) > 0.7 * len(high) and not low.count(0):
            return encoding
    return None


def _decode_legacy(raw: bytes, source: str) -> str:
    # Whole lines, since a sample that ends inside a letter fits no encoding.
    lines = (match[0] for match in re.finditer(rb"(?<![^\r\n])[^\r\n\x80-\xff]*[\x80-\xff][^\r\n]*", raw))
    foreign = b"\n".join(islice(lines, 500))
    tried = foreign.decode("utf-8", "replace")
    broken = tried.count("\ufffd")
    if sum(not letter.isascii() for letter in tried) > 2 * broken:
        note(f"{source} is UTF-8 with some stray bytes, which were read as cp1252.")
        escaped = raw.decode("utf-8", "surrogateescape")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), escaped)
    encoding = _code_page(foreign)
    note(f"{source} is not UTF-8 and was read as {encoding}. If names look wrong, give --encoding.")
    return raw.decode(encoding, "replace")


def _code_page(foreign: bytes) -> str:
    """The one in which the first lines have usual column names, or else the one that a detector finds."""
    top = b"\n".join(foreign.split(b"\n", 12)[:12])
    for encoding in _CODE_PAGES:
        text = top.decode(encoding, "replace")
        if "\ufffd" not in text and any(_KNOWN_WORDS.intersection(vocabulary.words(line)) for line in text.split("\n")):
            return encoding
    # Detectors mistake a few accents for other scripts, so they only get text with whole words outside ASCII.
    if re.search(rb"[\x80-\xff]{4}", foreign):
        # Not every QGIS has the detector. The note names the encoding either way.
        with suppress(ImportError):
            import charset_normalizer

            if best := charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES).best():
                return best.encoding
    return "cp1252"
