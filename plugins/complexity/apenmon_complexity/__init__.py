"""Sample entropy and permutation entropy for apenmon."""
