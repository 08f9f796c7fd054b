"""The checks of `apenmon doctor`."""
