"""Reading a track from a user's CSV or GeoJSON file."""

from .loading import load_track

__all__ = ["load_track"]
