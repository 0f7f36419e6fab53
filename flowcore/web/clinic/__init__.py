"""The clinic's patient records.

`http`, `routes` and `server` build its site on them, in that order. `uploader` is the devices' side; it uses only
`wire` and `from_events`, which do not need the extra `web`.
"""
