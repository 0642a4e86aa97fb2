"""What a QGIS project keeps of a run: its record, without secrets, and files that outlast the session."""
