"""Write the config's JSON schema, and the tables of config.md, from the classes of frgcore.config."""

import json
import re
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

from frgcore.config.point import Point
from frgcore.config.workflow import Config

ROOT = Path(__file__).resolve().parents[1]
SCHEMA = ROOT / "workflow/schemas/config.schema.json"
PAGE = ROOT / "docs/config.md"

_TABLE = re.compile(r"(<!-- keys of (\w+) -->\n)(?:\|.*\n)*")
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_WORDS = {"string": "text", "boolean": "true or false", "array": "list", "object": "keys and values"}


def schema() -> dict[str, Any]:
    _, combined = models_json_schema([(Config, "validation"), (Point, "validation")])
    classes = combined["$defs"]
    sections = classes.pop("Point")["properties"]
    classes["Scan"]["properties"] |= sections
    # An axis may supply any key of a point but the names that select its model and method.
    for section in ("model", "method"):
        for option in sections[section]["oneOf"]:
            classes[option["$ref"].rpartition("/")[2]]["required"] = ["name"]
    del classes["Tufrg"]["required"]  # the method that needs no name
    top = classes.pop("Config") | {"title": "frgcore config"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **top, "$defs": classes}


def page(text: str) -> str:
    """`text` with a fresh table below each marker."""
    top = schema()
    classes = top["$defs"] | {"Config": top}
    return _TABLE.sub(lambda match: match[1] + _table(classes[match[2]]), text)


def _table(section: dict[str, Any]) -> str:
    rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for key, field in section["properties"].items():
        default = field.get("default")
        shown = "" if default in (None, {}, []) else f"`{json.dumps(default)}`".replace('"', "")
        rows.append(f"| `{key}` | {_kind(field)} | {shown} | {field.get('description', '')} |")
    return "\n".join(rows) + "\n"


def _kind(field: dict[str, Any]) -> str:
    if options := field.get("anyOf") or field.get("oneOf"):
        return " or ".join(dict.fromkeys(_kind(option) for option in options if option.get("type") != "null"))
    if "const" in field or "enum" in field:
        return ", ".join(f"`{word}`" for word in field.get("enum") or [field["const"]])
    bounds = ", ".join(f"{sign} {field[name]:g}" for name, sign in _BOUNDS.items() if name in field)
    kind = field.get("type", "object")
    return f"{_WORDS.get(kind, kind)} {bounds}".strip()


def files() -> dict[Path, str]:
    return {
        SCHEMA: json.dumps(schema(), indent=1, ensure_ascii=False) + "\n",
        PAGE: page(PAGE.read_text(encoding="utf-8")),
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
