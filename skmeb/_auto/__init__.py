"""What the automatic models learn before their search: how to read and to stretch each column."""
