"""Each kind of channel, and the states and rates that it makes."""
