"""One module per executable: arguments in, one library call."""
