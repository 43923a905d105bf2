"""How long work tells whoever is waiting how far it is."""


class Progress:
    """Shows nothing; the command line has a subclass that does."""

    def begin(self, label: str, total_bytes: int | None = None) -> None:
        """A new step starts."""

    def advance(self, done_bytes: int) -> None:
        """This many more bytes of the step are done."""

    def detail(self, message: str) -> None:
        """Something that only a verbose run shows."""
