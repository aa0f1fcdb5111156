"""Ready problems and the command line: `car`, `boat`, `reactor`, `tracks` and `lap`."""
