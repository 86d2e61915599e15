"""Choices drawn forward in time, with what people remember and have in stock fed back."""
