"""Many sessions: finding, converting, searching and publishing them."""
