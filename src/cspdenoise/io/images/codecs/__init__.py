"""One module for each entry of `formats.FORMATS`. Each offers three names:

``Reader``
    A subclass of `source.Source`.
``capacity(target)``
    The `conversion.Capacity` that says what it takes from other formats.
``write(file, image, planes, target)``
    Writes the planes and returns the names of what it had to drop. ``image`` is the module's own
    ``Reader`` when the format is unchanged, and a plain `source.Description` otherwise.
"""
