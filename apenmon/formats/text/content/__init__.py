"""Turns a `Table` into a recording of a sampled signal, of heartbeats or of gas."""
