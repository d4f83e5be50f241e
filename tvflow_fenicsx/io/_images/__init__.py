"""One file for each format of image or volume."""
