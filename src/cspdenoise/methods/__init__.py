"""The ways of denoising a stabilised picture, behind one protocol."""
