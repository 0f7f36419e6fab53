"""The clinic's patient records. `wire` and `from_events` serve devices too, so they do not need the extra `web`."""
