"""Reads the numbers of one table, in which "1,200" may be 1.2 or 1200."""

import re
from collections.abc import Iterable

from apenmon.core.messages import InputError

_AMBIGUOUS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*|\d{1,3}(?:[., ']\d{3})+)([.,])\d+")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class NumberStyle:
    """The other numbers in the table say which mark is the decimal one."""

    def __init__(self, cells: Iterable[str], separator: str) -> None:
        plain = (_DECIMAL.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
        self._marks = {match[1] for match in plain if match}
        self._separator = separator

    def plain(self, cell: str) -> str:
        """The number with a decimal point and no grouping. Anything else is left as it is."""
        if ambiguous := _AMBIGUOUS.fullmatch(cell):
            mark = ambiguous[1]
            if self._marks == {mark} or (not self._marks and (mark, self._separator) == (".", ",")):
                return cell.replace(",", ".")
            if len(self._marks) != 1:
                small, large = float(cell.replace(",", ".")), cell.replace(mark, "")
                raise InputError(f"{cell} may be {small:g} or {large}. Write one of those.")
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        return cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell
