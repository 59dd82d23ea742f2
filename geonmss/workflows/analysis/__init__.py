"""From a survey's returned files to estimates."""
