"""What a run will cost in time and memory, found from sizes or from a short pilot run."""
