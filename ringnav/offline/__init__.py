"""Work on files, in one process and with no sockets."""
