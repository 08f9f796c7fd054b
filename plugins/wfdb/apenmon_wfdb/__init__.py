"""PhysioNet records for apenmon."""
