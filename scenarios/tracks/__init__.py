"""Race tracks: built-in circuits, users' CSV and GeoJSON files, and their geometry."""

from .circuits import BUILT_IN
from .errors import TrackError
from .readers import load_track
from .track import Track

__all__ = ["BUILT_IN", "Track", "TrackError", "load_track"]
