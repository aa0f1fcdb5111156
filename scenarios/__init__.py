"""Ready problems and the command line: `car`, `boat`, `reactor`, `building`, `tracks` and `lap`."""
