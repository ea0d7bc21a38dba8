"""The keys that go with a table, a grid or a log."""

from typing import Any

from thm3d.errors import choices, shown

Options = dict[str, Any]


def text_of(raw: Options, key: str) -> str | None:
    return None if raw.get(key) is None else str(raw[key])


def choice_of(raw: Options, key: str, words: tuple[str, ...]) -> str | None:
    word = (text_of(raw, key) or "").casefold()
    if word and word not in words:
        raise ValueError(f"no {key} {shown(word)}; {choices(word, words)}")
    return word or None
