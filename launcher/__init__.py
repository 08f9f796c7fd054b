"""Sets up and starts apenmon for run.py. It uses only the standard library."""
