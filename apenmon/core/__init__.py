"""What every package shares: streams, errors, folders, text decoding and the numba wrapper."""
