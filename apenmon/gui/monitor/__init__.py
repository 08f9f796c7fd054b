"""The monitor page: the numbers and the controls around the plots."""
