"""The ellipsoid of least volume, hard or soft."""
