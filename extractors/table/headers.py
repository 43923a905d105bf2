"""What a header says: a name, and perhaps a unit."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

SAMPLES = "samples"
CLOCK_TEXT = "hms"
_SPELLINGS = {
    Fraction(1): "s sec secs second seconds",
    Fraction(1, 10**3): "ms msec msecs millis millisec millisecond milliseconds",
    Fraction(1, 10**6): "us μs usec μsec micros microsec microsecond microseconds",
    Fraction(1, 10**9): "ns nsec nanosecond nanoseconds",
    Fraction(60): "min mins minute minutes",
    Fraction(3600): "h hr hrs hour hours",
}
SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_COUNTS = ("sample", "samples", "frame", "frames")
_TIME_WORDS = ("time", "times", "timestamp", "timestamps", "onset", "duration", "latency")


def time_unit(word: str) -> str | None:
    """A spelling of a time unit in its plain form; None for any other word."""
    word = unicodedata.normalize("NFKC", word).casefold().strip().removeprefix("in ").rstrip(".")
    if word in _COUNTS:
        return SAMPLES
    if re.fullmatch(r"(h+:?)?m+:s+(\.[sf0]+)?|hms", word):
        return CLOCK_TEXT
    return word if word in SECONDS else None


@dataclass(frozen=True)
class Header:
    text: str
    label: str  # the text without its unit
    unit: str | None

    @classmethod
    def parse(cls, text: str) -> "Header":
        if match := re.fullmatch(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]]", text):
            return cls(text, match[1], match[2].strip())
        match = re.fullmatch(
            r"(.+?)(?:[\s_]in)?(?:[\s_./,-]+|(?<=[a-z])(?=[A-Z]))([^\W\d_]+)", text
        )
        if match and time_unit(match[2]):
            return cls(text, match[1], match[2])
        match = re.fullmatch(r"(?i)(.*time)(ms|us|sec)", text)
        return cls(text, match[1], match[2]) if match else cls(text, text, None)

    @property
    def plain(self) -> str:
        return re.sub(r"[\W_]+", "", self.label.casefold())

    @property
    def names_a_time(self) -> bool:
        return self.plain.endswith(_TIME_WORDS)
