"""Text files that include others, within limits."""

from pathlib import Path

from thm3d.errors import shown
from thm3d.mesh.raw import MeshError

MOST_DEPTH, MOST_FILES, MOST_BYTES = 10, 1000, 4 << 30


class Files:
    """Names are looked for beside the first file, and then beside the one that gives them."""

    def __init__(self) -> None:
        self._count = self._bytes = 0

    def find(self, name: str, chain: tuple[Path, ...]) -> Path:
        """`chain` holds the files that are being read, from the first on."""
        if "\0" not in name:
            for folder in (chain[0].parent, chain[-1].parent):
                if (path := folder / name.replace("\\", "/")).exists():
                    return path
        raise MeshError(f"it includes {shown(name)}, which does not exist")

    def read(self, chain: tuple[Path, ...]) -> bytes:
        """The last of them, with plain line ends."""
        path = chain[-1]
        if not path.is_file():
            raise MeshError(f"{shown(path.name)} is not a regular file")
        if any(path.samefile(other) for other in chain[:-1]):
            raise MeshError(f"{shown(path.name)} includes itself")
        self._count, self._bytes = self._count + 1, self._bytes + path.stat().st_size
        if len(chain) > MOST_DEPTH or self._count > MOST_FILES or self._bytes > MOST_BYTES:
            raise MeshError(
                f"at most {MOST_FILES} files are read, {MOST_DEPTH} deep, with {MOST_BYTES >> 30} GB in all"
            )
        text = path.read_bytes()
        if text.startswith((b"\xff\xfe", b"\xfe\xff")):
            text = text.decode("utf-16", "replace").encode()
        return text.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
