"""The part that is printed: its cross-section, and its files."""
