"""The doses, pump channels and N2O that go with a recording."""
