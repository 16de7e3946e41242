"""The `p1ac` command line, one file a command."""
