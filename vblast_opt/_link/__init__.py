"""A link and its parts: the channel, the receiver, the code and the units."""
