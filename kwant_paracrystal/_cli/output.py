"""Check an output file before the work, and save a figure to it afterwards."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
_DPI = 130


def require_writable(path: Path) -> None:
    """Raise OSError unless `path` can be written. A file that exists is unchanged."""
    existed = os.path.lexists(path)
    try:
        path.open("ab").close()
    except OSError as error:
        raise OSError(
            f"cannot write {path}: {error.strerror}. Choose another --output."
        ) from None
    if not existed:
        path.unlink()


def require_folder(path: Path) -> None:
    """Make the folder `path` unless it exists, or raise OSError."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"cannot make the folder {path}: {error.strerror}. Choose another --output."
        ) from None


def figure_path(name: str) -> Path:
    """Return the path for a figure, once it is known to be fit."""
    path = Path(os.path.expanduser(name))
    if path.suffix[1:].lower() not in FORMATS:
        endings = ", ".join(f".{ending}" for ending in FORMATS)
        raise ValueError(f"--output must end in one of {endings}, not {name!r}.")
    require_writable(path)
    return path


def save(figure: "Figure", path: Path) -> None:
    """Draw `figure`, and only then touch the file. A palette keeps a PNG small."""
    from PIL import Image  # comes with Matplotlib

    kind, drawn = path.suffix[1:].lower(), io.BytesIO()
    figure.savefig(drawn, format=kind, dpi=_DPI if kind == "png" else 300)
    if kind == "png":
        image, drawn = Image.open(drawn).convert("RGB"), io.BytesIO()
        image.quantize(256, Image.Quantize.MAXCOVERAGE).save(drawn, kind, optimize=True)
    path.write_bytes(drawn.getvalue())
