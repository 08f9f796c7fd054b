"""The patient, as far as the drug models need to know."""

from dataclasses import dataclass
from typing import Literal

from apenmon.core.messages import NO_REASON, InputError, Message

Sex = Literal["F", "M"]
LIMITS = {"age": (0.0, 120.0), "weight_kg": (0.5, 350.0), "height_cm": (25.0, 250.0)}
"""What is humanly possible. Each model has a narrower range of its own."""
_NAMES = {"age": "age", "weight_kg": "weight", "height_cm": "height", "sex": "sex"}
_UNITS = {"age": "years", "weight_kg": "kg", "height_cm": "cm"}
_SEXES: dict[str, Sex] = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}


@dataclass(frozen=True)
class Patient:
    """A patient's age, size and sex. None is unknown, and the impossible raises `InputError`."""

    age: float | None = None
    """Years."""
    weight_kg: float | None = None
    height_cm: float | None = None
    sex: Sex | None = None

    def __post_init__(self) -> None:
        for key, (lowest, highest) in LIMITS.items():
            value = getattr(self, key)
            if value is not None and not lowest <= value <= highest:
                raise InputError(
                    f"The {_NAMES[key]} must be from {lowest:g} to {highest:g} {_UNITS[key]}, "
                    f"not {value:g}."
                )
        if self.sex not in (None, "F", "M"):
            raise InputError(f"The sex must be F or M, not {self.sex!r}.")

    def filled_from(self, other: "Patient") -> "Patient":
        """This patient, with what is not known taken from `other`."""
        known = {key: value for key, value in vars(self).items() if value is not None}
        return Patient(**(vars(other) | known))

    def lacks(self, *keys: str) -> Message:
        """Say which of these fields are missing, if any: "age and weight not given"."""
        names = [_NAMES[key] for key in keys if getattr(self, key) is None]
        listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        return Message("not_given", "{fields} not given", fields=listed) if listed else NO_REASON

    def __str__(self) -> str:
        parts = [
            f"{getattr(self, key):g} {unit}"
            for key, unit in _UNITS.items()
            if getattr(self, key) is not None
        ]
        return ", ".join([*parts, *([self.sex] if self.sex else [])])


def parse_sex(text: object) -> Sex:
    try:
        return _SEXES[str(text).strip().lower()]
    except KeyError:
        raise InputError(f"The sex must be F or M, not {text!r}.") from None
