"""YAML 1.2 to plain data, with the line of every key, and overrides of that data."""

import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import (
    CollectionEndEvent,
    CollectionStartEvent,
    MappingStartEvent,
    NodeEvent,
)
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from thm3d.case import limits
from thm3d.case.units import NUMBER
from thm3d.errors import InputError, shown

Keys = tuple[str | int, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# The parser's words for common slips, and ours.
_SLIPS = {
    "'\\t'": "a tab stands where YAML needs spaces",
    "expected ':'": "write key: value, with a space after the colon",
    "mapping values are not allowed": "check this line's indentation and the colon on the line above; put text that holds a colon in quotes",
    "expected <block end>": "this line's indentation matches none above it, or text follows a closing quote or bracket",
    "escape": "a backslash in double quotes starts an escape; use / in paths, or single quotes",
    "another document": "a second document starts here; remove the ---",
    "'`'": "remove the ``` lines round the case",
}


def _folded(keys: Keys) -> tuple[str, ...]:
    return tuple(str(key).casefold() for key in keys)


@dataclass
class Source:
    """Where each part of a case came from."""

    name: str
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    overridden: list[tuple[str, ...]] = field(default_factory=list)

    def line(self, keys: Keys) -> int:
        folded = _folded(keys)
        prefixes = (folded[:length] for length in range(len(folded), 0, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), 1)

    def place(self, keys: Keys) -> str:
        """File, line and dotted key, as a message starts."""
        if any(_folded(keys)[: len(path)] == path for path in self.overridden):
            origin = f"{self.name}, --set"
        else:
            origin = f"{self.name}:{self.line(keys)}" if self.lines else self.name
        return f"{origin}: {'.'.join(map(str, keys))}" if keys else origin

    def refuse(self, found: Iterable[tuple[Keys, str]], others: Iterable[str] = ()) -> None:
        """Raise one error that lists all the mistakes by line, if there are any."""
        ordered = sorted(found, key=lambda mistake: self.line(mistake[0]))
        lines = [*others, *(f"{self.place(keys)}: {cause}" for keys, cause in ordered)]
        if lines:
            raise InputError("\n".join(dict.fromkeys(lines)))


class _Builder:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.count = 0
        self.mistakes: list[str] = []

    def refusal(self, node: Node, cause: str) -> InputError:
        return InputError(f"{self.source.name}:{node.start_mark.line + 1}: {cause}")

    def build(self, node: Node, keys: Keys, depth: int) -> Any:
        self.count += 1
        if self.count > limits.CASE_VALUES:
            raise self.refusal(node, f"aliases expand past {limits.CASE_VALUES:,} values")
        if depth > limits.CASE_DEPTH:
            raise self.refusal(node, f"nested, or aliased, more than {limits.CASE_DEPTH} deep")
        if not str(node.tag).startswith("tag:yaml.org,2002:") or "python" in str(node.tag):
            raise self.refusal(node, f"the YAML tag {shown(node.tag)} is not supported")
        if isinstance(node, MappingNode):
            return self.mapping(node, keys, depth)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self.source.lines[_folded((*keys, index))] = item.start_mark.line + 1
            return [self.build(item, (*keys, i), depth + 1) for i, item in enumerate(node.value)]
        assert isinstance(node, ScalarNode)
        return node.value if node.style else _scalar(node.value)

    def mapping(self, node: Node, keys: Keys, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(key, ScalarNode):
                raise self.refusal(key, "a key must be plain text")
            name, line = str(key.value), key.start_mark.line + 1
            if _is_fragment(key, value):
                cause = (
                    f"{shown(name)} stands alone: inside {{ }}, a comma ends a value and a colon "
                    "needs a space after it; use decimal points, and quote an expression with commas"
                )
                self.mistakes.append(str(self.refusal(key, cause)))
                continue
            if name in first_lines:
                dotted = ".".join(map(str, (*keys, name)))
                cause = (
                    f"{dotted}: this key is repeated; it first stands on line {first_lines[name]}"
                )
                self.mistakes.append(str(self.refusal(key, cause)))
            first_lines.setdefault(name, line)
            if name != "<<":
                self.source.lines[_folded((*keys, name))] = line
                own[name] = self.build(value, (*keys, name), depth + 1)
                continue
            for part in reversed(value.value if isinstance(value, SequenceNode) else [value]):
                if not isinstance(part, MappingNode):
                    raise self.refusal(key, "<< merges a mapping, such as *rock")
                merged |= self.build(part, keys, depth + 1)
        replaced = {name.casefold() for name in own}
        return {k: v for k, v in merged.items() if k.casefold() not in replaced} | own


def _is_fragment(key: ScalarNode, value: Node) -> bool:
    """What YAML makes of the tail of {step: 1,5 year} or {value: min(1, t)}: a key with no colon."""
    alone = value.value == "" and value.end_mark.index <= key.end_mark.index
    return alone and not key.style and bool(re.search(r"[():]|^[0-9]+ *[^0-9]", key.value))


def _scalar(text: str) -> Any:
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    return float(text) if len(text) < 400 and re.fullmatch(NUMBER, text) else text


def parse_yaml(text: str, source: Source) -> tuple[Any, list[str]]:
    """The data, and a message for each repeated key. Fills in the source's lines."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _refuse_excess(text, source)
            root = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        cause = error.problem or error.context
        if slip := next((words for words in _SLIPS if words in str(cause)), None):
            cause = _SLIPS[slip]
            if slip == "expected ':'" and error.context_mark:
                line = error.context_mark.line + 1
        elif error.context_mark and error.context_mark.line + 1 < line:
            cause = f"{cause}, {error.context} from line {error.context_mark.line + 1}"
        raise InputError(f"{source.name}:{line}: this is not valid YAML: {cause}") from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source.name}: this is not valid YAML: {cause}") from None
    builder = _Builder(source)
    data = None if root is None else builder.build(root, (), 0)
    return data, list(dict.fromkeys(builder.mistakes))


def _refuse_excess(text: str, source: Source) -> None:
    """Before the slow work of building the document."""
    try:
        _count(YAML(typ="safe").parse(text), source)
    except YAMLError:  # the parser in C is the fast one, but knows only YAML 1.1
        _count(YAML(typ="safe", pure=True).parse(text), source)


def _count(events: Iterable[Any], source: Source) -> None:
    levels: list[Iterator[bool]] = [itertools.repeat(True)]  # is the next node a value, or a key?
    values = 0
    for event in events:
        values += isinstance(event, NodeEvent) and next(levels[-1])
        if isinstance(event, CollectionStartEvent):
            levels.append(itertools.cycle([not isinstance(event, MappingStartEvent), True]))
        elif isinstance(event, CollectionEndEvent):
            levels.pop()
        if len(levels) > limits.CASE_DEPTH + 1:
            cause = f"nested more than {limits.CASE_DEPTH} deep"
        elif values > limits.CASE_VALUES:
            cause = f"a case may hold {limits.CASE_VALUES:,} values; put long tables in CSV files"
        else:
            continue
        raise InputError(f"{source.name}:{event.start_mark.line + 1}: {cause}")


def parse_assignment(text: str, flag: str = "--set") -> tuple[str, Any]:
    """Split KEY=VALUE, and read the value as YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'{flag} {shown(text)}: write KEY=VALUE, such as "time.step=10 day"')
    data, mistakes = parse_yaml(value, Source(f"{flag} {key}"))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return key.strip(), data


def override(data: dict[str, Any], dotted: str, value: Any, source: Source) -> None:
    """Replace what stands at a dotted path, creating missing levels."""
    keys = dotted.split(".")
    if len(keys) > limits.CASE_DEPTH or not all(keys):
        raise InputError(f"--set {shown(dotted)}: this is not a dotted path, such as time.step")
    level: Any = data
    created = len(keys)
    for depth, name in enumerate(keys, 1):
        key: str | int
        if isinstance(level, list):
            if not re.fullmatch("[0-9]{1,9}", name) or int(name) >= len(level):
                raise InputError(
                    f"--set {dotted}: {shown(name)} is no index in a list of {len(level)}"
                )
            key = int(name)
        else:
            same = [known for known in level if str(known).casefold() == name.casefold()]
            key = name if name in level or not same else same[0]
            created = created if same else min(created, depth)
            level.setdefault(key, None)
        if depth == len(keys):
            level[key] = value
            if value is None and isinstance(level, dict) and "petsc" not in keys:
                del level[key]
            break
        if not isinstance(level[key], dict | list):
            level[key] = {}
        level = level[key]
    source.overridden.append(_folded(tuple(keys[:created])))


def dump_yaml(data: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.width = 100
    stream = io.StringIO()
    yaml.dump(data, stream)
    return stream.getvalue()
