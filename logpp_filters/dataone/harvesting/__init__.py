"""Getting events: from nodes' logs, checked against the index, and from peers."""
