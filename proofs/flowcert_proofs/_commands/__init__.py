"""The bodies of the commands, which the command line finds through entry points."""
