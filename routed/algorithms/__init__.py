"""The papers' rules as pure functions of one node and what it sees of its neighbours."""
