"""One module for each command. They import heavy code inside the command, to keep `--help` quick."""
