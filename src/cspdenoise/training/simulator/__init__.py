"""Random cameras and detectors, to train and test on."""
