"""The kinds of channel, and the distributions of their stage gains."""
