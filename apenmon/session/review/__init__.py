"""A whole recording computed at once, with its signal kept so that any epoch can be shown."""
