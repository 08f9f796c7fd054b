"""The case record on disk: where its edits are stored, and its table."""
