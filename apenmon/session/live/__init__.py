"""A live case: connecting and reconnecting, aligning clocks, and queueing samples."""
