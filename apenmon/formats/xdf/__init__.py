"""XDF files, from apenmon and from other recorders."""
