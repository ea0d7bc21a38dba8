"""The shipped cases, for `thm3d init`."""

import re
from pathlib import Path

from thm3d.errors import InputError, choices, shown

_PACKAGE = Path(__file__).parent


def shipped_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_PACKAGE / "cases").glob("*.yaml"))}


def listing() -> str:
    lines = []
    for name, path in shipped_cases().items():
        title = re.search(r"^title: (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        lines.append(f"{name:20} {title[1] if title else ''}")
    return "\n".join([*lines, "", "Copy one here with: thm3d init NAME"])


def copy_case(name: str, folder: Path) -> str:
    """Copy a case, its meshes and its data side by side. Returns what to tell the user."""
    cases, name = shipped_cases(), name.removesuffix(".yaml").casefold()
    if name not in cases:
        raise InputError(f"no shipped case is named {shown(name)}; {choices(name, cases)}")
    text = cases[name].read_text(encoding="utf-8")
    named = re.compile(rf"(\.\./meshes|\b{name})/([\w.-]+)")
    files = {f"{name}.yaml": named.sub(r"\2", text)}
    files |= {
        file: (_PACKAGE / "cases" / within / file).read_text(encoding="utf-8")
        for within, file in named.findall(text)
    }
    for file in (file for file in files if (folder / file).exists()):
        raise InputError(f"{folder / file}: it exists already; move it, or use another folder")
    try:
        for file, content in files.items():
            (folder / file).write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: it cannot be written ({error.strerror})") from None
    return f"wrote {', '.join(files)}; run it with: mpirun -n 2 thm3d run {name}.yaml"
