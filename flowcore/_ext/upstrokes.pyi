BEFORE: float
AFTER: float
