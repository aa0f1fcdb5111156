"""Race tracks: built-in circuits, users' CSV, GeoJSON and GPX files, and their geometry."""

from .circuits import BUILT_IN
from .errors import TrackError, TrackWarning
from .readers import load_track
from .track import Track

__all__ = ["BUILT_IN", "Track", "TrackError", "TrackWarning", "load_track"]
