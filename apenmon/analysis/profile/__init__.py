"""ApEn as a function of r for one stretch, with every rule's choice of r."""
