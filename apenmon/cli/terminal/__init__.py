"""What a running session prints to the terminal."""
