"""The start page: choosing a source and how to read it."""
