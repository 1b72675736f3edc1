"""The user's wishes, read and checked."""
