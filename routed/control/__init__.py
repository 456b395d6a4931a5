"""Control sockets: one JSON request on a line, answered by lines of items and a last line."""
