"""Reading a track from a user's CSV, GeoJSON or GPX file."""

from .loading import load_track

__all__ = ["load_track"]
