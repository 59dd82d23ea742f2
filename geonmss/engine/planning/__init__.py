"""What a sample of some size would achieve, before it is drawn."""
