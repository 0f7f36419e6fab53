"""Approving staff, and the log. Nothing here leads to a patient's data, not even by way of another's password."""

from sqlalchemy import delete, select, update
from starlette.responses import Response

from .. import accounts, audit, patients
from ..http.guards import Routes
from ..http.visit import Visit, whole_number
from ..refusal import RefusalError
from ..schema import staff
from .records import log_page

routes = Routes()

# For each action: the status that it applies to, what it sets (nothing deletes the account), and its words in the log.
_ACTIONS: dict[str, tuple[str, dict[str, object], str]] = {
    "approve": ("pending", {"status": "active"}, "approved"),
    "reject": ("pending", {}, "rejected"),
    "disable": ("active", {"status": "disabled"}, "disabled"),
    "enable": ("disabled", {"status": "active"}, "enabled"),
    "promote": ("active", {"is_admin": True}, "made an administrator of"),
    "demote": ("active", {"is_admin": False}, "took administration from"),
}


@routes.get("/staff", "admin")
def staff_list(visit: Visit) -> Response:
    with visit.store.reading() as db:
        people = db.execute(select(staff).order_by(staff.c.status != "pending", staff.c.username)).all()
        sole_care = patients.sole_care(db)
    return visit.page("staff.html", people=people, sole_care=sole_care)


@routes.post("/staff", "admin")
def change_staff(visit: Visit) -> Response:
    if visit.field("action") not in _ACTIONS:
        raise RefusalError(422, f"The action is one of: {', '.join(_ACTIONS)}.")
    status, values, words = _ACTIONS[visit.field("action")]
    with visit.store.writing() as db:
        person = db.execute(select(staff).filter_by(id=whole_number(visit.field("id")), status=status)).first()
        if not person:
            raise RefusalError(409, "That account has changed meanwhile. Go back, and reload the page.")
        change = update(staff).values(values) if values else delete(staff)
        db.execute(change.where(staff.c.id == person.id))
        if not accounts.has_admin(db):
            raise RefusalError(409, "The clinic needs an administrator. Appoint another first.")
        if values.get("status") == "disabled":
            accounts.end_logins(db, person.id)
        audit.write(db, visit.staff.username, f"{words} {person.username}", address=visit.address)
    return visit.go_to("/patients" if person.id == visit.staff.id else "/staff")


@routes.get("/log", "admin")
def whole_log(visit: Visit) -> Response:
    return log_page(visit)
