"""The probit: its simulator and its shares."""
