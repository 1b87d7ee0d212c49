"""Cross-validated searches: folds, shared kernel values, paths, the race and calibration."""
