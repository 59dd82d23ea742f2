"""Making, recording, saving and opening a survey."""
