def literal_block(data: memoryview | bytes, /) -> bytes:
    """Deflate blocks that end on a whole byte and are not the last; empty if the data repeats."""

def shuffled_words(array: object, /) -> bytes:
    """All low bytes, then all high bytes, of a 16-bit matrix whose rows are unbroken."""
