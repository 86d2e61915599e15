"""How long work tells its caller what it is doing."""


class Progress:
    """Ignores everything. The command line passes a subclass that shows it."""

    def status(self, text: str) -> None:
        """What is happening now; replaces the previous status."""

    def note(self, text: str) -> None:
        """Something worth a line of its own, also in a log file."""

    def warning(self, text: str) -> None:
        """One of the result's warnings that should not wait for the result."""


SILENT = Progress()
