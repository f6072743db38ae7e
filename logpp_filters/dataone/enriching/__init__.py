"""What is added to an event: its object's metadata, its place, and the COUNTER flags."""
