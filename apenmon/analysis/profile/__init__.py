"""ApEn as a function of r for one segment of signal, with every rule's choice of r."""
