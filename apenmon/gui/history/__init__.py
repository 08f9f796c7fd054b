"""All that a session has put out, kept for drawing. Free of Qt."""
