"""What all requests to one clinic share."""

from dataclasses import dataclass, field

from ..store import Store
from .intake import Intake
from .throttle import Throttle


@dataclass
class Site:
    """One running clinic. `url` is the address at which browsers and devices reach it."""

    store: Store
    url: str
    is_demo: bool = False
    intake: Intake = field(init=False)
    #: Wrong passwords: for a username from one address or known browser, for a username, and for an address.
    by_pair: Throttle = field(default_factory=lambda: Throttle(5, 900))
    by_username: Throttle = field(default_factory=lambda: Throttle(50, 900))
    by_address: Throttle = field(default_factory=lambda: Throttle(30, 900))
    registrations: Throttle = field(default_factory=lambda: Throttle(20, 3600))

    def __post_init__(self) -> None:
        self.intake = Intake(self.store)

    @property
    def is_secure(self) -> bool:
        return self.url.startswith("https:")

    @property
    def cookie_name(self) -> str:
        """Browsers share cookies between ports, and a demonstration may run beside the real clinic."""
        name = "clinic-demo" if self.is_demo else "clinic"
        return f"__Host-{name}" if self.is_secure else name
