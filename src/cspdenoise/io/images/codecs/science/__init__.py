"""Arrays behind a header: FITS, MRC and NIfTI."""
