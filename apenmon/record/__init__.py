"""The case record: events, doses, the patient and ranges, kept as an append-only log of edits."""
