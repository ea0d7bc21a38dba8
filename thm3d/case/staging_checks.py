"""Rules for digging and filling that need no mesh."""

from collections.abc import Iterator

from thm3d.case.schema import Settings
from thm3d.case.yamlfile import Keys


def staging_mistakes(case: Settings) -> Iterator[tuple[Keys, str]]:
    yield from ()
