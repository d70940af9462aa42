"""From the bytes of a file to lines of text, whatever the encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

from ..._support import machine

_MARKS = {  # UTF-32 first, because its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive, such as .xlsx, .ods or .npz",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "rich text",
    rb"\x80[\x02-\x05]|\(lp\d+\r?\n|cnumpy": "a pickle, which could run code",
}
_SAVE = "Save the points as CSV, or with numpy.save."
TOO_LARGE = "Save only the coordinates that you need, with numpy.save."
_PACKINGS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), ord("-")),
    **dict.fromkeys(map(ord, "\u2007\u2009\u202f"), 0xA0),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), ord('"')),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")),
    0x2019: ord("'"),
    0x3000: ord(" "),
}


def content_of(file: Path) -> bytes:
    """Return the bytes of a file, without the compression of .gz, .bz2 and .xz."""
    machine.require_memory(2 * file.stat().st_size, "Reading it", TOO_LARGE)
    content = file.read_bytes()
    for module in (m for mark, m in _PACKINGS.items() if re.match(mark, content)):
        unpacked = io.BytesIO()
        try:
            with module.open(io.BytesIO(content)) as stream:
                while unpacked.write(stream.read(2**20)):
                    machine.require_memory(unpacked.tell(), "Unpacking it", TOO_LARGE)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"its compression is damaged ({error}). {_SAVE}") from None
        return unpacked.getvalue()
    return content


def require_room(lines: list[str]) -> None:
    """Refuse lines that would not fit in memory with a string for each cell."""
    size = 20 * sum(map(len, lines)) + 600 * len(lines)
    machine.require_memory(size, "Reading it", TOO_LARGE)


def lines_of(content: bytes) -> list[str]:
    """Return the lines, with typographic signs and digits made plain."""
    for signature, kind in _FOREIGN.items():
        if re.match(signature, content):
            raise ValueError(f"it is {kind}, and is not read. {_SAVE}")
    breaks = max(content.count(b"\n"), content.count(b"\r"))
    machine.require_memory(3 * len(content) + 120 * breaks, "Reading it", TOO_LARGE)
    text = _decoded(content).rstrip("\x1a")  # the end mark of DOS
    if not text.isascii():
        text = text.translate(_PLAIN)
    text = re.sub("\r*\n|\r", "\n", text) if "\r" in text else text
    if control := re.search("[\x00-\x08\x0e-\x1a]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(f"line {line} holds binary data, not text. {_SAVE}")
    return text.split("\n")


def _decoded(content: bytes) -> str:
    wide = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if abs(even - odd) > len(content[:4000]) / 4:
        wide.append("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode(wide[0] if wide else "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise ValueError(f"its text is damaged ({error}). {_SAVE}") from None
    # Code pages agree on digits, delimiters, x and y, so any of them will do.
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
