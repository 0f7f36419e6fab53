"""What devices that record their converter's raw codes share."""
