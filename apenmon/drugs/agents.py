"""The volatile agents, each declared once: its names, MAC, ke0 and units.

The settings, the flags and the window all offer what `AGENTS` holds. `apenmon --help` reads it, so
this module loads no numpy.
"""

from dataclasses import dataclass
from math import nan
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apenmon.core.streams import Floats

SEA_LEVEL_KPA = 101.325
YOUNGEST_FOR_MAC = 1.0
"""Years. MAC does not follow the same line in infants."""


@dataclass(frozen=True)
class Agent:
    mac_at_40: float
    """Vol%, from Mapleson 1996."""
    ke0: float
    """1/min, from Rehberg et al. 1999."""
    highest_percent: float
    """Vol%. Somewhat above what its vaporiser can deliver, so anything more is an error."""
    spellings: str = ""
    """A regular expression for its names in a channel's label, in lower case."""

    def mac(self, age: float) -> float:
        """The vol% that makes one MAC at this age in years."""
        return self.mac_at_40 * 10 ** (-0.00269 * (age - 40))

    def possible(self, percent: "Floats") -> "Floats":
        """Return a copy with NaN in place of what no patient can have breathed out."""
        kept = percent.astype(float)
        kept[(percent < 0) | (percent > self.highest_percent)] = nan
        return kept


AGENTS = {
    "desflurane": Agent(
        mac_at_40=6.6, ke0=0.61, highest_percent=20.0, spellings="des|desfl|desfluran[eo]?|suprane"
    ),
    "sevoflurane": Agent(
        mac_at_40=1.80, ke0=0.29, highest_percent=10.0, spellings="sev|sevo|sevofl|sevofluran[eo]?"
    ),
    "isoflurane": Agent(
        mac_at_40=1.17, ke0=0.29, highest_percent=7.0, spellings="iso|isofl|isofluran[eo]?"
    ),
}
AGENT_NAMES = f"{', '.join([*AGENTS][:-1])} or {[*AGENTS][-1]}"
"""All of them, for a sentence."""
AGENT_CODES = ("", *AGENTS)
"""A table of numbers holds an agent as its index here. The first, or NaN, is an unnamed one."""
HIGHEST_PERCENT = max(agent.highest_percent for agent in AGENTS.values())
"""Vol%. The limit while the agent is not known."""
N2O_NAME = "N2O"
N2O = Agent(mac_at_40=104.0, ke0=nan, highest_percent=90.0)
"""It only adds to MAC: its effect site is not modelled."""
TRACE_OF_N2O = 2.0
"""Vol%, which is 0.02 MAC. Up to this, N2O counts as off."""


def agent_with_code(code: float) -> str:
    return AGENT_CODES[int(code)] if code > 0 else ""


def agent_title(agent: str) -> str:
    return agent.capitalize() or "Agent not named"


def percent_per(unit: str, ambient_kpa: float) -> float:
    """The vol% in one `unit`, which is "vol%" or "kPa"."""
    return 100 / ambient_kpa if unit == "kPa" else 1.0
