"""What a table's values, and as a hint its names, say about its columns. Nothing here knows of a spec."""
