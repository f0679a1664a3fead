"""Who is calling: the holder of a key, of an OIDC token, or of a session."""

import hmac
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, NoReturn

from sqlalchemy import Connection, Row

from app.access.outage import RememberedKeys
from app.errors import Busy, Forbidden, Unauthorized, Unavailable
from app.operations.action import Action
from app.schemas.access import ROLES, Role
from app.store.records import audit, keys, owners, sessions
from app.store.records.identity import now, sha256
from app.store.store import Store
from app.system.addresses import is_loopback

if TYPE_CHECKING:
    from app.access.code_flow import Login
    from app.access.oidc import User

_FAILURE_WINDOW = timedelta(minutes=1)


@dataclass(frozen=True)
class Caller:
    actor: audit.Actor
    role: Role | None  # None for a user whom the issuer knows, and gives no role here

    def may(self, role: Role) -> bool:
        if self.role not in ROLES:
            return self.role == role
        return role not in ROLES or ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role | None) -> None:
        """Raises Forbidden unless the caller has this role. None stands for any role."""
        if self.role is None:
            raise Forbidden("no_role", "Your account has no role in this service. Ask an admin to assign one.")
        if role and not self.may(role):
            raise Forbidden("forbidden", f"This needs the role {role}, and yours is {self.role}. Ask an admin.")


@dataclass(frozen=True)
class Credentials:
    address: str
    bearer: str = ""
    session: str = ""
    csrf_token: str | None = None  # None where nothing is changed, and so none is needed


def csrf_token(session: str) -> str:
    """The token that a page sends with every change.

    Only a page of ours can know it, since scripts can't read the cookie.
    """
    return sha256(f"csrf:{session}")


class Gate:
    def __init__(self, store: Store) -> None:
        self._store, self._database = store, store.database
        self.remembered = RememberedKeys(store)
        self._issuer = self.code_flow = None
        self._merged: set[frozenset[str]] = set()
        if store.settings.oidc_issuer:
            from app.access.code_flow import CodeFlow
            from app.access.oidc import Issuer

            self._issuer = Issuer(store.settings)
            self.code_flow = CodeFlow(store.settings, self._issuer) if store.settings.oidc_client_id else None
        self._idle = timedelta(minutes=store.settings.session_idle_minutes)

    def identify_without_waiting(self, given: Credentials) -> Caller | None:
        """Identifies a key's holder on the event loop, or gives None if that needs a thread.

        This is the common case. Reading SQLite never waits, and is faster than a change of thread.
        """
        if not self._database.is_sqlite or not given.bearer:
            return None
        with self._database.read() as connection:
            key = keys.find(connection, given.bearer)
        self.remembered.note(given.bearer, key)
        return _holder(key, given.address) if key and not _is_guessable_from(key, given.address) else None

    def may_ask_the_issuer(self, given: Credentials) -> bool:
        return self._issuer is not None and given.bearer.count(".") == 2

    def identify_in_outage(self, given: Credentials, outage: Unavailable) -> Caller:
        """Identifies a caller who is known without the database, or else raises the outage."""
        if key := self.remembered.find(given.bearer):
            return _holder(key, given.address)
        if caller := self._token_holder(given):
            return caller
        raise outage

    def identify(self, given: Credentials, is_activity: bool) -> Caller:
        """Finds who holds the key, token or session. `is_activity` keeps a session alive."""
        address = given.address
        if given.bearer:
            if key := self._find_key(given.bearer, address):
                return _holder(key, address)
            if caller := self._token_holder(given):
                return caller
            self._refuse(address, "The key or token is unknown, expired or revoked. Ask an admin for a new one.")
        if given.session:
            return _holder(self._resume(given, is_activity), address)
        raise Unauthorized("missing_key", "This needs a key. Send it as `Authorization: Bearer KEY`.")

    def sign_in(self, secret: str, address: str) -> str:
        """Begins a session for a key's holder, and gives its token."""
        if (key := self._find_key(secret, address)) is None:
            self._refuse(address, "That key is unknown, expired or revoked. Check it, or ask an admin for a new one.")
        with self._database.write() as connection:
            return self._begin(connection, key, address)

    def sign_in_user(self, login: "Login | None", address: str) -> str:
        """Begins a session for someone who has come back from the issuer, and gives its token."""
        if login is None:
            self._refuse(address, "The hospital's sign-in did not succeed. Try again, and tell an admin if it lasts.")
        user = login.user
        caller = self._as_caller(user, address)
        if user.role is None:
            Action(self._store, caller.actor, "session.begin").record("no_role")
        caller.require(None)
        with self._database.write() as connection:
            audit.record(connection, caller.actor, "session.begin")
            holder = {"user_id": caller.actor.id, "user_name": user.name, "user_role": user.role}
            id_token = login.id_token if self._store.settings.oidc_end_session else None
            return sessions.begin(connection, self._idle, False, id_token=id_token, **holder)

    def is_signed_in(self, user: "User", session: str) -> bool:
        """Whether this session is that very person's, and still lasts."""
        with self._database.read() as connection:
            found = sessions.find(connection, session)
        return found is not None and found.id == f"oidc:{user.subject}"

    def follow_link(self, token: str, address: str) -> str:
        """Exchanges a one-time link for a session, and gives its token."""
        with self._database.write() as connection:
            key = sessions.find(connection, token, is_link=True)
            if key and is_loopback(address) and sessions.end(connection, token):
                return self._begin(connection, key, address)
        raise Unauthorized("invalid_link", "This link has been used, or has expired. Sign in with a key instead.")

    def seconds_left(self, session: str) -> float:
        """How long the session lasts if nobody does anything. Asking doesn't count as doing something."""
        with self._database.read() as connection:
            found = sessions.find(connection, session)
        return (min(found.idle_until, found.created_at + sessions.LONGEST) - now()).total_seconds() if found else 0

    def keep_alive(self, given: Credentials) -> None:
        """Extends a session for what a person does on a page without asking the service, such as drawing."""
        self._resume(given, is_activity=True)

    def sign_out(self, action: Action, session: str) -> str | None:
        """Ends a session. Gives its ID token, if the issuer's session is to be ended too."""
        with action.changing() as connection:
            found = sessions.find(connection, session)
            sessions.end(connection, session)
        return found.id_token if found else None

    def _begin(self, connection: Connection, key: Row, address: str) -> str:
        audit.record(connection, _holder(key, address).actor, "session.begin")
        return sessions.begin(connection, self._idle, key_id=key.id)

    def _token_holder(self, given: Credentials) -> Caller | None:
        user = self._issuer.holder_of(given.bearer) if self._issuer and self.may_ask_the_issuer(given) else None
        return self._as_caller(user, given.address) if user else None

    def _as_caller(self, user: "User", address: str) -> Caller:
        """Turns a user of the issuer into a caller. What they made under another of their names becomes theirs here."""
        caller = Caller(audit.Actor(f"oidc:{user.subject}", user.name, address), user.role)
        if user.other_subjects and (names := user.other_subjects | {user.subject}) not in self._merged:
            with suppress(Unavailable):  # tried again with the next request
                with self._database.write() as connection:
                    owners.merge(connection, [f"oidc:{name}" for name in user.other_subjects], str(caller.actor.id))
                self._merged.add(names)
        return caller

    def _find_key(self, secret: str, address: str) -> Row | None:
        """Looks up a key. Generated keys can't be guessed, so they pass even from an address that is being limited.

        One faulty client behind the hospital's proxy then locks nobody out. AQ_ADMIN_KEY was chosen by a person, so
        from such an address it passes only if that is where it was last used.
        """
        with self._database.read() as connection:
            key = keys.find(connection, secret)
        self.remembered.note(secret, key)
        if key and _is_guessable_from(key, address):
            self._check_failures(address)
            with self._database.write() as connection:
                keys.note_address(connection, key.id, address)
        return key

    def _refuse(self, address: str, detail: str) -> NoReturn:
        self._check_failures(address)
        Action(self._store, audit.Actor(None, None, address), audit.FAILED_SIGN_IN).record("invalid_key")
        raise Unauthorized("invalid_key", detail)

    def _check_failures(self, address: str) -> None:
        with self._database.read() as connection:
            failures = audit.failed_sign_ins(connection, address, _FAILURE_WINDOW)
        if failures >= self._store.settings.max_failed_sign_ins:
            error = Busy("too_many_failures", "Too many sign-ins from this address have failed. Wait a minute.")
            error.retry_after = int(_FAILURE_WINDOW.total_seconds())
            raise error

    def _resume(self, given: Credentials, is_activity: bool) -> Row:
        with self._database.read() as connection:
            key = sessions.find(connection, given.session)
        if key is None:
            raise Unauthorized("session_ended", "Your session has ended. Sign in again.")
        expected = csrf_token(given.session).encode()
        if given.csrf_token is not None and not hmac.compare_digest(given.csrf_token.encode(), expected):
            raise Forbidden(
                "csrf_failed", "The request did not come from this service's page. Reload it and try again."
            )
        if is_activity and key.idle_until < now() + 0.98 * self._idle:
            with self._database.write() as connection:
                sessions.extend(connection, given.session, self._idle)
        return key


def _is_guessable_from(key: Row, address: str) -> bool:
    return bool(key.from_setting and key.last_address != address)


def _holder(key: Row, address: str) -> Caller:
    return Caller(audit.Actor(key.id, key.name, address), key.role)
