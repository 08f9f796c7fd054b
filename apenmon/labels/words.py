"""Matches whole words in labels, however they are joined."""

import re
import unicodedata


def words(text: str) -> str:
    """In lower case, with one space between runs of letters or digits."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).lower()))


def parted(text: str) -> str:
    """With a space before a capital that starts a word: "inSEV" gives "in SEV"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)


def mentions(pattern: str, text: str) -> bool:
    """Whether whole words of the text match."""
    return re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", words(text[:500])) is not None
