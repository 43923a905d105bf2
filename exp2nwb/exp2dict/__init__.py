"""Raw files to dictionaries: plugins, detection, metadata, joining and the clock."""
