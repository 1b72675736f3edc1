"""The parts wired together: from a checked study to a results folder."""
