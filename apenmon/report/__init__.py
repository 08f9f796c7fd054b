"""The pages and tables of a case, a comparison and a study."""
