"""Setting up, registering, logging in and out, and passwords."""

import re

from sqlalchemy import func, select
from starlette.responses import Response

from .. import accounts, audit
from ..http import passwords
from ..http.guards import Routes
from ..http.visit import Visit
from ..refusal import RefusalError
from ..schema import staff

routes = Routes()
_MOST_PENDING = 200
_OWN_PAGE = re.compile(r"/[a-z][\w/.?&=%+-]*", re.ASCII)


def _is_set_up(visit: Visit) -> bool:
    with visit.store.reading() as db:
        return accounts.has_admin(db)


@routes.get("/", "anyone")
def home(visit: Visit) -> Response:
    return visit.go_to("/patients")


@routes.get("/favicon.ico", "anyone")
def favicon(visit: Visit) -> Response:
    return Response(status_code=204)


@routes.get("/setup", "anyone")
def setup_form(visit: Visit) -> Response:
    return visit.go_to("/login") if _is_set_up(visit) else visit.page("setup.html", form=visit.query)


@routes.post("/setup", "anyone")
def set_up(visit: Visit) -> Response:
    try:
        with visit.doing("set up the clinic") as db:
            accounts.redeem(db, visit.field("token"), for_setup=True)
            password_hash = accounts.hash_password(visit.field("password"))
            username, name = visit.field("username"), visit.field("name")
            visit.staff = accounts.add(db, username, name, password_hash, "active", is_admin=True)
            passwords.mark_browser(visit, visit.staff.username, password_hash)
            token = accounts.begin_login(db, visit.staff.id)
    except RefusalError as refusal:
        return visit.refused_page("setup.html", refusal, form=visit.form)
    visit.cookie = token
    return visit.go_to("/patients")


@routes.get("/register", "anyone")
def register_form(visit: Visit) -> Response:
    return visit.page("register.html", form={}) if _is_set_up(visit) else visit.go_to("/setup")


@routes.post("/register", "anyone")
def register(visit: Visit) -> Response:
    if not _is_set_up(visit):
        return visit.go_to("/setup")
    try:
        visit.site.registrations.attempt(visit.address)
        password_hash = accounts.hash_password(visit.field("password"))
        with visit.store.writing() as db:
            if db.execute(select(func.count()).where(staff.c.status == "pending")).scalar_one() >= _MOST_PENDING:
                raise RefusalError(429, "Too many registrations await approval. Tell an administrator.")
            person = accounts.add(db, visit.field("username"), visit.field("name"), password_hash, "pending")
            audit.write(db, person.username, "registered", address=visit.address)
    except RefusalError as refusal:
        return visit.refused_page("register.html", refusal, form=visit.form)
    return visit.go_to("/login?after=register")


@routes.get("/login", "anyone")
def login_form(visit: Visit) -> Response:
    return visit.page("login.html", form=visit.query) if _is_set_up(visit) else visit.go_to("/setup")


@routes.post("/login", "anyone")
def log_in(visit: Visit) -> Response:
    try:
        with passwords.checked(visit, visit.field("username"), visit.field("password"), "logged in") as db:
            accounts.end_login(db, visit.cookie)
            token = accounts.begin_login(db, visit.staff.id)
    except RefusalError as refusal:
        return visit.refused_page("login.html", refusal, form=visit.form)
    visit.cookie = token
    wanted = visit.field("next")
    return visit.go_to(wanted if _OWN_PAGE.fullmatch(wanted) else "/patients")


@routes.post("/logout", "staff")
def log_out(visit: Visit) -> Response:
    with visit.doing("logged out") as db:
        accounts.end_login(db, visit.cookie)
    return visit.go_to("/login")


@routes.get("/account", "staff")
def account(visit: Visit) -> Response:
    return visit.page("account.html", is_changed="changed" in visit.query)


@routes.post("/account", "staff")
def change_password(visit: Visit) -> Response:
    try:
        password_hash = accounts.hash_password(visit.field("password"))
        with passwords.checked(visit, visit.staff.username, visit.field("current"), "changed their password") as db:
            accounts.set_password(db, visit.staff.id, password_hash)
            token = accounts.begin_login(db, visit.staff.id)
    except RefusalError as refusal:
        return visit.refused_page("account.html", refusal, is_changed=False)
    visit.cookie = token
    passwords.mark_browser(visit, visit.staff.username, password_hash)
    return visit.go_to("/account?changed")


@routes.get("/reset", "anyone")
def reset_form(visit: Visit) -> Response:
    return visit.page("reset.html", form=visit.query)


@routes.post("/reset", "anyone")
def reset_password(visit: Visit) -> Response:
    try:
        with visit.store.writing() as db:
            staff_id = accounts.redeem(db, visit.field("token"), for_setup=False)
            person = db.execute(select(staff).filter_by(id=staff_id)).one()
            password_hash = accounts.hash_password(visit.field("password"))
            accounts.set_password(db, person.id, password_hash)
            audit.write(db, person.username, "set a new password with a one-time token", address=visit.address)
    except RefusalError as refusal:
        return visit.refused_page("reset.html", refusal, form=visit.form)
    # Whoever lost a password has probably used up their attempts.
    passwords.mark_browser(visit, person.username, password_hash)
    return visit.go_to("/login?after=reset")
