"""The piezo pulse probe."""
