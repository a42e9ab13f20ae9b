"""What an image is in memory: its axes, planes, sample types, ranges and colours."""
