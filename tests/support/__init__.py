"""Data, oracles and audits that the tests share."""
