"""The reasons for gaps that several families of devices share."""

LEAD_OFF = "an electrode is off"
OUT_OF_RANGE = "beyond the converter's range"
CORRUPT = "corrupt bytes (length from their number)"
