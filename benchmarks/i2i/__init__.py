"""Image-to-image translation from a few paired images."""
