"""The console, the JSON API, DICOMweb and the metrics. `server` runs them, and `app` puts them together."""
