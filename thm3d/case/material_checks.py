"""Rules for the properties of rock and fluid that need no mesh."""

from collections.abc import Iterator

from thm3d.case.schema import Settings
from thm3d.case.yamlfile import Keys


def material_mistakes(case: Settings) -> Iterator[tuple[Keys, str]]:
    yield from ()
