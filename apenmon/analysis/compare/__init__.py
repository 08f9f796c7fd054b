"""`apenmon compare`: conditions compared within subjects or between groups, after Castiglioni."""
