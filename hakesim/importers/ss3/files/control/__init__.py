"""The control file: options and parameters, grouped by meaning."""
