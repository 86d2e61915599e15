"""Shopping and consumption experience with attribute levels (Ho and Chong 2003)."""
