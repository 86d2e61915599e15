"""How well fits predict, alone and side by side."""
