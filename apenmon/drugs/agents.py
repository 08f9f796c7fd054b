"""Volatile agents: MAC, ke0 and the conversion of concentration units."""

from dataclasses import dataclass

import numpy as np

from apenmon.core.streams import Floats

SEA_LEVEL_KPA = 101.325
YOUNGEST_FOR_MAC = 1.0
"""Years. MAC does not follow the same line in infants."""
ASSUMED_AGE = 40.0
"""Years. Stands in for an unknown age where MAC is an input, or where a label can say so."""


@dataclass(frozen=True)
class Agent:
    mac_at_40: float
    """Vol%, from Mapleson 1996."""
    ke0: float
    """1/min, from Rehberg et al. 1999."""
    highest_percent: float
    """Vol%. Somewhat above what its vaporiser can deliver, so anything more is an error."""

    def mac(self, age: float) -> float:
        """The vol% that makes one MAC at this age in years."""
        return self.mac_at_40 * 10 ** (-0.00269 * (age - 40))

    def possible(self, percent: Floats) -> Floats:
        """NaN in place of what no patient can have breathed out."""
        return np.where((percent >= 0) & (percent <= self.highest_percent), percent, np.nan)

    def percent_per(self, unit: str, age: float, ambient_kpa: float = SEA_LEVEL_KPA) -> float:
        """The vol% in one `unit`, which is "vol%", "kPa" or "MAC"."""
        return {"vol%": 1.0, "kPa": 100 / ambient_kpa, "MAC": self.mac(age)}[unit]


AGENTS = {
    "desflurane": Agent(mac_at_40=6.6, ke0=0.61, highest_percent=20.0),
    "sevoflurane": Agent(mac_at_40=1.80, ke0=0.29, highest_percent=10.0),
    "isoflurane": Agent(mac_at_40=1.17, ke0=0.29, highest_percent=7.0),
}
N2O = Agent(mac_at_40=104.0, ke0=np.nan, highest_percent=90.0)
"""It only adds to MAC: its effect site is not modelled."""
