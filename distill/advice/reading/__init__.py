"""Files and frames as people have them, read into checked rows. Nothing is guessed in silence."""
