"""Checks the readings that a person types into the page."""

import math
from collections.abc import Iterable, Mapping

from ...core.errors import InputError
from ...core.params import Parameter

_LIMITS = {
    "sbp_mmHg": Parameter(annotation=float, unit="mmHg", at_least=30, at_most=300),
    "dbp_mmHg": Parameter(annotation=float, unit="mmHg", at_least=10, at_most=295),
}
_LEAST_PULSE_MMHG = 5


def checked_reading(fields: Iterable[str], typed: Mapping[str, object]) -> dict[str, float]:
    """Return a number for each field. Raises InputError for one that is absent, or for an impossible pressure."""
    values = {}
    for field in fields:
        try:
            values[field] = _LIMITS.get(field, Parameter(annotation=float)).convert(typed.get(field) or None)
        except InputError as error:
            raise InputError(f"{field}: {error.cause}", error.remedy) from None
    if values.get("dbp_mmHg", -math.inf) > values.get("sbp_mmHg", math.inf) - _LEAST_PULSE_MMHG:
        cause = f"the diastolic pressure must be at least {_LEAST_PULSE_MMHG} mmHg below the systolic"
        raise InputError(cause, "check their order")
    return values
