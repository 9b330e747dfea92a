"""A decision as figures, words, tables and a plot. Nothing here changes it."""
