"""Words the messages of the group dialog."""

from apenmon.core.messages import FIELD_BY_FLAG, Text, as_field, worded

GROUP_FIELDS = FIELD_BY_FLAG


def with_fields(message: Text, fields: object) -> str:
    return worded(message, as_field)
