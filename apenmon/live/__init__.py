"""A case as it happens: LSL, the checks on its streams, the recorder, and resuming."""
