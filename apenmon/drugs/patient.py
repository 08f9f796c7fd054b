"""The patient, as far as the drug models need to know.

The sizes beyond which a patient is queried are ours, and lie well outside the growth charts.
"""

from dataclasses import dataclass
from typing import Literal

from apenmon.core.messages import NO_REASON, InputError, Message

Sex = Literal["F", "M"]
LIMITS = {"age": (0.0, 120.0), "weight_kg": (0.5, 350.0), "height_cm": (25.0, 250.0)}
"""What is humanly possible. Each model has a narrower range of its own."""
_NAMES = {"age": "age", "weight_kg": "weight", "height_cm": "height", "sex": "sex"}
_UNITS = {"age": "years", "weight_kg": "kg", "height_cm": "cm"}
_SEXES: dict[str, Sex] = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}
# From each age in years, the least and the most that is not queried.
_USUAL_SIZES: dict[int, dict[str, tuple[float, float]]] = {
    0: {"weight_kg": (0.5, 15), "height_cm": (25, 88)},
    1: {"weight_kg": (5, 20), "height_cm": (60, 102)},
    2: {"weight_kg": (7, 28), "height_cm": (70, 118)},
    4: {"weight_kg": (9, 42), "height_cm": (82, 135)},
    6: {"weight_kg": (12, 75), "height_cm": (95, 160)},
    9: {"weight_kg": (16, 120), "height_cm": (105, 185)},
    13: {"weight_kg": (22, 220), "height_cm": (120, 215)},
    18: {"weight_kg": (28, 350), "height_cm": (125, 225)},
}
_USUAL_BMI = (11.0, 80.0)
_LOWEST_INFANT_BMI = 5.0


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

    def query(self) -> Message:
        """Make a question to put to the user if the age, weight and height do not fit together."""
        fits = True
        if self.age is not None:
            usual = _USUAL_SIZES[max(age for age in _USUAL_SIZES if age <= self.age)]
            sizes = ((getattr(self, key), *limits) for key, limits in usual.items())
            fits = all(size is None or least <= size <= most for size, least, most in sizes)
        if self.weight_kg and self.height_cm:
            lowest = _LOWEST_INFANT_BMI if self.height_cm < 60 else _USUAL_BMI[0]
            fits &= lowest <= self.weight_kg / (self.height_cm / 100) ** 2 <= _USUAL_BMI[1]
        if fits:
            return NO_REASON
        template = (
            "The patient's age, weight and height do not fit together ({patient}). Check them."
        )
        return Message("slip_of_patient", template, severity="warning", patient=str(self))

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
