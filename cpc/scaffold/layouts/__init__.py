"""For each layout, the ways in which some files could be read in it."""
