"""Planes in, planes out: measure the noise, even it out, run a method, and restore the samples."""
