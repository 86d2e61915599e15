"""Files as people have them, to typed frames. Every guess about a file's form is made here, and noted."""
