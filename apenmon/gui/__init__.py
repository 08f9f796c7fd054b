"""The window. Nothing else imports Qt."""

__all__: list[str] = []
