"""A case as it runs, live or replayed: a thread that feeds the pipeline and the sinks."""
