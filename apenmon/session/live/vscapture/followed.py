"""What the sources of waves and of numbers share."""

CATCH_UP_S = 300.0
"""A case that began no longer ago is taken from its start."""
POLL_S = 0.05


class FollowedFile:
    """A source that is its own connection, and keeps its place in a file.

    Silence does not end the connection: the rows may only be late, and their stamps show any gap.
    """

    name: str
    """For messages."""
    is_placed = False
    """True if its stamps hold however late the rows arrive."""

    def close(self) -> None:
        """Nothing is held open."""
