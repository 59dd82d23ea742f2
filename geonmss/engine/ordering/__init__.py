"""An order for a sample in which every first part, and every panel, is a sample too."""
