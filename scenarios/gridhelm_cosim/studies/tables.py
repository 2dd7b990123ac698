"""Study tables that are made from the components' own declarations of their settings."""

from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _no_flag_for_number(cls, keys: Any) -> Any:
        for key, value in keys.items() if isinstance(keys, dict) else ():
            if (
                isinstance(value, bool)
                and key in cls.model_fields
                and cls.model_fields[key].annotation is not bool
            ):
                raise ValueError(f"{key} cannot be true or false")
        return keys


def table_of(settings: Any) -> Any:
    """The table that has a key for each field of a dataclass of settings."""
    keys: dict[str, Any] = {}
    for item in fields(settings):
        facts = item.metadata
        unit = "" if facts["unit"] == "1" else f", in {facts['unit']}"
        kind = Annotated[Literal[facts["choices"]], AnyCase] if facts["choices"] else type(item.default)
        keys[item.name] = (
            kind,
            Field(item.default, description=facts["description"] + unit, ge=facts["low"], le=facts["high"]),
        )
    return create_model(settings.__name__, __base__=Table, **keys)


def values_of(table: BaseModel, settings: Any) -> dict[str, Any]:
    return {item.name: getattr(table, item.name) for item in fields(settings)}
