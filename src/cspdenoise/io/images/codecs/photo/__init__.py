"""The formats of phones and the web that are built of boxes: HEIC, AVIF and JPEG XL."""
