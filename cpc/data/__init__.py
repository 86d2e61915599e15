"""Files to tables to ragged choice arrays."""
