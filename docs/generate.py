"""Write docs/ports.md and docs/study-keys.md from the declarations: python docs/generate.py"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from gridhelm import status
from gridhelm.fmi.loader import COMPONENTS, slave_class
from gridhelm_cosim import Study, load_study
from gridhelm_cosim.export.description import summary
from gridhelm_cosim.export.reference import port_rows
from gridhelm_cosim.export.secondary_control import secondary_control_part
from gridhelm_cosim.studies import catalogue
from gridhelm_cosim.studies.events import EVENT_TABLES
from gridhelm_cosim.studies.messages import table_in
from gridhelm_cosim.system import assemble, control_parts

NOTICE = "`python docs/generate.py` writes this page from the declarations."


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def ports_page() -> str:
    study = load_study("field")
    parts = {part.component: part for part in reversed(assemble(study).parts)}
    parts["SecondaryControl"] = secondary_control_part(study, control_parts(study))
    sections = [
        "# Ports",
        f"{NOTICE} Start values are those of the study `field`.\n"
        "A `tunable` parameter may also be set between steps. [The FMUs](fmus.md) explains the indices.",
    ]
    for name in filter(parts.__contains__, COMPONENTS):
        slave = slave_class(name)(parts[name].config | {"start": parts[name].start})
        rows = ([f"`{row.name}`", *row[1:]] for row in port_rows(slave))
        header = ["name", "kind", "unit", "start", "allowed", "meaning"]
        sections += [f"## {name}", summary(slave), table(header, rows)]
    sections += [
        "## Status",
        "`status` is the sum of these flags.",
        table(["flag", "meaning"], status.MEANINGS.items()),
    ]
    return "\n\n".join(sections) + "\n"


def keys_page() -> str:
    sections = [
        "# Study keys",
        f"{NOTICE} [Study files](study.md) explains them.",
        "## At the top",
        keys(Study),
    ]
    for name, field in Study.model_fields.items():
        heading = f"## `[[{name}]]`" if get_origin(field.annotation) is list else f"## `[{name}]`"
        if get_origin(field.annotation) is dict:
            heading = f"## `[{name}.<name>]`"
        if name == "plant":
            tables = (catalogue.load(entry).Keys for entry in catalogue.PLANTS.values())
            sections += [heading, "One table for each kind of plant.", *map(keys, tables)]
        elif name == "event":
            sections += [heading, *map(keys, EVENT_TABLES)]
        elif model := table_in(field.annotation):
            sections += [heading, keys(model)]
    return "\n\n".join(sections) + "\n"


def keys(model: type[BaseModel]) -> str:
    fields = {field.alias or name: field for name, field in model.model_fields.items() if field.description}
    rows = (
        [f"`{name}`", default(field), allowed(field), field.description] for name, field in fields.items()
    )
    return table(["key", "default", "allowed", "meaning"], rows)


def default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.default
    return "" if value in (None, [], {}) else f"{value:g}" if isinstance(value, float) else str(value).lower()


def allowed(field: Any) -> str:
    for kind in field.annotation, *get_args(field.annotation):
        if get_origin(kind) is Literal:
            return ", ".join(map(str, get_args(kind)))
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    return ", ".join(
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in signs.items()
        if getattr(rule, name, None) is not None
    )


PAGES = {"ports.md": ports_page, "study-keys.md": keys_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), "utf-8", newline="\n")
