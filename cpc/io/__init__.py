"""Files written whole, locks, and tables that spill to disk."""
