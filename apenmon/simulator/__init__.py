"""Made-up cases for the demo and the tests. They prove plumbing, never clinical performance."""
