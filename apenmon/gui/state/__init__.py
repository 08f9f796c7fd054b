"""What the user has chosen, and the values that a frame shows."""
