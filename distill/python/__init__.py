"""The commands as Python calls: thin shells, as the command line and the server are."""
