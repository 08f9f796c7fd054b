"""Carries on a case in its own recording, after a crash or a flat battery."""
