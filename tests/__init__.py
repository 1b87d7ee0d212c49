"""The test suite. It uses the public API of skmeb only."""
