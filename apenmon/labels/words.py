"""Matches whole words in labels, however they are joined."""

import re
import unicodedata


def words(text: str) -> str:
    """The text in lower case, with one space between runs of letters or digits."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).lower()))


def split_camel_case(text: str) -> str:
    """Split camel case with spaces: "inSEV" gives "in SEV"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text.replace("kPa", " kpa"))


def has_words(pattern: str, text: str) -> bool:
    """Whether the regular expression matches whole words of the text."""
    return re.search(rf"(?<![^ ])(?:{pattern})(?![^ ])", words(text[:500])) is not None
