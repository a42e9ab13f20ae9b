"""The formats of microscope makers. They are only read, and are written as OME-TIFF."""
