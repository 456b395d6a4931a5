"""What the daemon needs from Linux: interfaces, sockets, kernel routes."""
