"""What is known of each device's export: `known.py` lists them, `rewrites.py` the odd ones."""
