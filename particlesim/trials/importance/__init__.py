"""Error rates too low to count, from trials in which errors are made common and weighted."""
