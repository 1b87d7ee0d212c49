"""The methods that `plan` chooses from."""
