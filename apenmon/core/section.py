"""The base of every table in a config."""

from typing import get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        tidied = {str(key).lower(): value for key, value in table.items()}
        if len(tidied) < len(table):
            raise ValueError("a key is given twice, in different letter cases")
        for key in tidied.keys() & cls.model_fields.keys():
            tidied[key] = _as_choice(tidied[key], cls.model_fields[key].annotation)
        return tidied

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_boolean_as_number(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation is not bool:
            raise ValueError("it cannot be true or false")
        return value


def _as_choice(value: object, annotation: object) -> object:
    """Return the choice that `value` spells, if the annotation offers one."""
    if isinstance(value, list):
        return [_as_choice(item, annotation) for item in value]
    for option in get_args(annotation):
        if isinstance(option, str | int) and str(option).lower() == str(value).strip().lower():
            return option
        value = _as_choice(value, option)
    return value
