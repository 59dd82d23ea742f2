"""From a file or a layer of any kind to a frame."""
