"""The protocol core wired to Linux with asyncio."""
