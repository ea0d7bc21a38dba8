"""Text files, in whichever encoding they were saved."""

import codecs
from pathlib import Path


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends. Raises ValueError with the cause."""
    try:
        if path.is_dir():
            raise ValueError("it is a folder, not a file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if len(data) > limit:
        raise ValueError(f"it is larger than the limit of {limit:,} bytes")
    text = _decode(data)
    if "\0" in text:
        raise ValueError("it is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return text.replace("\u00a0", " ").rstrip("\x1a")


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        likely = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        likely = "utf-16"
    elif data.count(0) > len(data) // 4:
        likely = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    else:
        likely = "utf-8"
    for encoding in (likely, "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
