"""The stages wired together: chunks in, readings out. No thread, clock or socket."""
