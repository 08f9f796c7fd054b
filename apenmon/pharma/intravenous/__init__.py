"""Propofol and remifentanil: doses, the three-compartment models, and their exact solution."""
