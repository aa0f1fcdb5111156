"""Ready problems and the command line: `scenarios.car`, `scenarios.tracks`, `scenarios.lap`."""
