"""What run.py does. It uses the standard library alone, as nothing is installed yet."""
