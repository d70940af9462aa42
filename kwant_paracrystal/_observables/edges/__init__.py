"""Edge states, and the channels that they form."""
