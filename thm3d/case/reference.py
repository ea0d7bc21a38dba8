"""The JSON Schema of a case, and the reference page that is made from it.

`python -m thm3d.case.reference > docs/reference.md` rewrites the page.
"""

import ast
import inspect
import itertools
import json
from collections.abc import Iterator
from typing import Any

from thm3d.case.fields import Record
from thm3d.case.schema import Settings

Schema = dict[str, Any]
_HEAD = """# Case reference

Every key of a case file. [Writing a case](cases.md) explains values, units and conventions.
A bare number is in the SI unit shown. Keys marked * may also be expressions, tables, mesh fields, grids or [logs](histories.md#logs).

This page is generated from the schema: `python -m thm3d.case.reference > docs/reference.md`.
"""


def json_schema() -> Schema:
    schema = _for_editors(Settings.model_json_schema())
    for record in _subclasses(Record):
        if described := schema if record is Settings else schema["$defs"].get(record.__name__):
            for key, text in _meanings(record):
                described["properties"][key].setdefault("description", text)
    schema["properties"]["constants"]["additionalProperties"]["type"] = ["number", "string"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "thm3d case",
    }


def _subclasses(record: type[Record]) -> Iterator[type[Record]]:
    for each in record.__subclasses__():
        yield from (each, *_subclasses(each))


def _meanings(record: type[Record]) -> Iterator[tuple[str, str]]:
    """The docstrings of its keys. Pydantic could read them, but would do so at the start of every run."""
    for owner in record.__mro__[: record.__mro__.index(Record)]:
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for pair in itertools.pairwise(definition.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    yield record.model_fields[name].alias or name, inspect.cleandoc(text)


def _for_editors(item: Any) -> Any:
    """Forms that overlap may both match, and a named record may be left empty."""
    if isinstance(item, list):
        return [_for_editors(entry) for entry in item]
    if not isinstance(item, dict):
        return item
    item = {
        ("anyOf" if key == "oneOf" else key): _for_editors(value) for key, value in item.items()
    }
    if item.get("additionalProperties") is False:
        item["patternProperties"] = {"^<<$": {}}
        item["type"] = "object" if item.get("required") else ["object", "null"]
    return item


def _forms(schema: Schema) -> Iterator[Schema]:
    for choice in schema.get("anyOf", ()):
        yield from _forms(choice)
    if "anyOf" not in schema and schema.get("type") != "null":
        yield schema


def _is_bedded(form: Schema) -> bool:
    return "/Bedded" in form.get("$ref", "")


def _records(schema: Schema, path: str) -> Iterator[tuple[str, str]]:
    """The records that can stand at a key, each with its path."""
    for form in _forms(schema):
        if "$ref" in form and not _is_bedded(form):
            yield form["$ref"].rpartition("/")[2], path
        elif isinstance(form.get("additionalProperties"), dict):
            yield from _records(form["additionalProperties"], f"{path}.NAME")


def _holds(form: Schema) -> str:
    if "x-fluid" in form:
        return str(form["x-holds"])
    if "x-holds" in form:
        many = "a list, each: " if form["type"][0] == "array" else ""
        return many + str(form["x-holds"]) + " *" * ("object" in form["type"] or "examples" in form)
    if _is_bedded(form):
        return "`{along, across}`"
    if "enum" in form:
        return ", ".join(f"`{word}`" for word in form["enum"])
    if "items" in form:
        return "a list, each: " + " or ".join(map(_holds, _forms(form["items"])))
    if "minimum" in form:
        return f"a whole number from {form['minimum']}" + (
            f" to {form['maximum']}" if form["maximum"] < 1e6 else ""
        )
    kinds = {"string": "text", "boolean": "`true` or `false`", "object": "named entries"}
    return "keys, below" if "$ref" in form else kinds.get(str(form.get("type")), "names or numbers")


def _section(record: Schema, path: str, definitions: Schema) -> Iterator[str]:
    yield f"\n## {f'`{path}`' if path else 'Top level'}\n\n{record.get('description', '')}\n".replace(
        "\n\n\n", "\n"
    )
    yield "| key | holds | default | meaning |\n|---|---|---|---|"
    below: list[tuple[str, str]] = []
    for key, entry in record["properties"].items():
        default = entry.get("default")
        shown = (
            "required"
            if key in record.get("required", ())
            else ""
            if default in (None, "") or isinstance(default, dict)
            else f"`{json.dumps(default)}`"
        )
        holds = " or ".join(dict.fromkeys(map(_holds, _forms(entry))))
        yield f"| `{key}` | {holds} | {shown.replace('"', '')} | {' '.join(entry.get('description', '').split())} |"
        below += _records(entry, f"{path}.{key}".lstrip("."))
    if isinstance(record.get("additionalProperties"), dict):
        below += _records(record["additionalProperties"], f"{path}.NAME")
    for name, place in below:
        if name == "Horizon" and place != "mesh.geology.top":
            yield f"\n## `{place}`\n\nAs `mesh.geology.top`."
            continue
        yield from _section(definitions[name], place, definitions)


def reference_page() -> str:
    schema = json_schema()
    return _HEAD + "\n".join(_section(schema, "", schema["$defs"])) + "\n"


if __name__ == "__main__":
    print(reference_page(), end="")
