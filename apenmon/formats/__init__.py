"""File formats, each read and written in a folder of its own."""
