"""One module or package for each entry of `formats.FORMATS`. `protocol` says what it offers."""
