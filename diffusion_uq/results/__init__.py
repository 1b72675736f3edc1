"""The results folder: its format, how it is written, and how it is read back."""
