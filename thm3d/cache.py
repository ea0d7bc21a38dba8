"""Keeps on disk what is slow to make. Any number of processes may share the folder."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from thm3d.errors import Thm3dError

_SEAL_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """The first of these that can be written: $THM3D_CACHE, the user's cache, a temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    temporary = Path(tempfile.gettempdir(), f"thm3d-{os.getuid()}")
    for folder in (Path(os.environ.get("THM3D_CACHE") or Path(home, "thm3d")), temporary):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Anyone can make a folder of that name among the temporary files.
            trusted = folder != temporary or folder.lstat().st_uid == os.getuid()
            if trusted and os.access(folder, os.W_OK):
                return folder
    raise Thm3dError(
        "no folder can hold compiled forms; set THM3D_CACHE to one that can be written"
    )


def digest(*files: Path) -> str:
    """For the key of what these files make."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _seal(content: bytes, file: Path) -> bytes:
    """Ends each file, where a library's loader does not look. Damage may crash, or give wrong numbers."""
    return hashlib.sha256(file.name.encode() + content).digest()


def read_sealed(file: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    content = stored[:-_SEAL_BYTES]
    return content if stored[-_SEAL_BYTES:] == _seal(content, file) else None


def write_sealed(file: Path, content: bytes) -> None:
    """Others see the whole file or none of it."""
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:
        draft = Path(folder, file.name)
        draft.write_bytes(content + _seal(content, file))
        draft.replace(file)


def kept(kind: str, key: object, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, which `key` identifies. Where it cannot be kept, it is made each time."""
    try:
        file = cache_folder() / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}.{kind}"
    except Thm3dError:
        return make()
    content = read_sealed(file)
    if content is None:
        content = make()
        with contextlib.suppress(OSError):
            write_sealed(file, content)
    return content
