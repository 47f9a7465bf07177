"""Other programs at work on our problems: any UM-Bridge client, and hIPPYlib in an interpreter of its own."""
