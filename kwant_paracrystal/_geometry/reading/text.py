"""From the bytes of a file to text, whatever the encoding."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

from ..._support import machine

_SAVE = "Save the points as CSV, or with numpy.save."
_PACKINGS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_NO_TEXT = r"[\x00-\x08\x0e-\x1a]|\A(?:%PDF-|\{\\rtf|\(lp\d+\n|cnumpy)"
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), ord("-")),
    **dict.fromkeys(map(ord, "\u2007\u2009\u202f"), 0xA0),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), ord('"')),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")),
    0x2019: ord("'"),
    0x3000: ord(" "),
}


def require_room(size: int) -> None:
    """Refuse a step of the reading that needs more bytes than are free."""
    mend = "Save only the coordinates that you need, with numpy.save."
    machine.require_memory(size, "Reading it", mend)


def content_of(file: Path) -> bytes:
    """Return the bytes of a file, without the compression of .gz, .bz2 and .xz."""
    require_room(2 * file.stat().st_size)
    content = file.read_bytes()
    for module in (m for mark, m in _PACKINGS.items() if re.match(mark, content)):
        unpacked = io.BytesIO()
        try:
            with module.open(io.BytesIO(content)) as stream:
                while unpacked.write(stream.read(2**20)):
                    require_room(unpacked.tell())
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"its compression is damaged ({error}). {_SAVE}") from None
        return unpacked.getvalue()
    return content


def text_of(content: bytes) -> str:
    """Return the text, with line ends, typographic signs and digits made plain."""

    def numerals(encoding: str) -> int:
        start = content[: 2**16].decode(encoding, "replace")
        return len(re.findall(r"\d[\d.,;\s]", start))

    require_room(3 * len(content) + 120 * max(map(content.count, b"\n\r")))
    try:
        text = content.decode(max(_ENCODINGS, key=numerals))
    except UnicodeDecodeError:  # code pages agree on digits, delimiters, x and y
        text = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    text = text.rstrip("\x1a")  # the end mark of DOS
    text = text if text.isascii() else text.translate(_PLAIN)
    text = re.sub("\r*\n|\r", "\n", text) if "\r" in text else text
    if found := re.search(_NO_TEXT, text):
        line = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"line {line} holds binary data, not plain text. Documents, pickles, "
            f".xlsx, .npz, HDF5 and MATLAB files are not read. {_SAVE}"
        )
    return text
