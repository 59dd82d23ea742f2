"""Moved to `source`."""

from geonmss.workflows.frames.source import restrict_frame as restrict_frame
