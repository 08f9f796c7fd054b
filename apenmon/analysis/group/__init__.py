"""What `study` and `compare` share: the table of recordings, running jobs, and statistics."""
