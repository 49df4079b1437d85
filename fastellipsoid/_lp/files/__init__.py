"""Reading programs from files: what the formats share, and a folder for each."""
