"""The dual, the excessive-gap iteration and its projection."""
