"""Renders pages, and shows errors as pages."""

import re
from functools import cache
from urllib.parse import urlencode

from jinja2 import Environment
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from app.access.authentication import csrf_token
from app.clinical import stages
from app.errors import NotFound
from app.http.guard import GuardedRoute, Handler
from app.http.problems import as_error, problem_response
from app.http.requests import SESSION_COOKIE
from app.http.services import services_of
from app.reports.templating import environment
from app.schemas.access import PACS_ROLE
from app.schemas.warnings import ABOUT_THE_TABLE
from app.web.field_labels import FIELD_LABELS, in_page_words

ROWS = 25
_FOR_PROGRAMS = ("/v1/", "/health/", "/metrics")


@cache
def _templates(root_path: str) -> Environment:
    templates = environment("app.web")
    templates.globals |= {"root": root_path, "field_labels": FIELD_LABELS, "about_the_table": ABOUT_THE_TABLE}
    templates.globals |= {"accepted_days": stages.ACCEPTED_DAYS, "scans_taken": stages.TAKEN}
    templates.filters["for_people"] = in_page_words
    return templates


def own_path(request: Request) -> str:
    """The request's path, without the prefix that the service is served under."""
    return request.scope["path"].removeprefix(services_of(request).store.settings.root_path)


def own_address(request: Request) -> str:
    """The service's address as the browser knows it, without a slash at its end."""
    return f"{request.url.scheme}://{request.url.netloc}{services_of(request).store.settings.root_path}"


def plain_path(wanted: str) -> str:
    """A path of ours with its query, or else the start page, so that a link can't send the user on to another site."""
    return wanted if re.fullmatch(r"(/|(/\w[\w.-]*)+)(\?[!-~]{0,1000})?", wanted, re.ASCII) else "/"


def render(request: Request, template: str, status: int = 200, **context: object) -> HTMLResponse:
    settings = services_of(request).store.settings
    page = (
        _templates(settings.root_path)
        .get_template(template)
        .render(
            context,
            user=getattr(request.state, "caller", None),
            path=own_path(request),
            csrf=csrf_token(request.cookies.get(SESSION_COOKIE, "")),
            idle_minutes=settings.session_idle_minutes,
            has_pacs=bool(settings.dicomweb_url),
            pacs_role=PACS_ROLE,
            hospital=settings.hospital_name,
            has_issuer=bool(settings.oidc_client_id),
        )
    )
    return HTMLResponse(page, status)


async def page_or_problem(request: Request, raised: Exception) -> Response:
    """Answers an error: with a page if a person has mistyped an address, and otherwise with a problem."""
    is_unknown = isinstance(raised, HTTPException) and raised.status_code == 404
    if (
        is_unknown
        and "text/html" in request.headers.get("accept", "")
        and not own_path(request).startswith(_FOR_PROGRAMS)
    ):
        error = NotFound("route_not_found", "There is no page at this address. Check it for a typing error.")
        return render(request, "error.html", 404, error=error)
    return await problem_response(request, raised)


class PageRoute(GuardedRoute):
    """Guarded like the API, but answers a person: with the sign-in form, or with a page that explains the error."""

    def get_route_handler(self) -> Handler:
        guarded = super().get_route_handler()

        async def for_people(request: Request) -> Response:
            try:
                return await guarded(request)
            except Exception as raised:
                error = as_error(raised)
            if error.status != 401:
                return render(request, "error.html", error.status, error=error)
            wanted = own_path(request) + (f"?{request.url.query}" if request.url.query else "")
            if own_path(request) == "/":
                ended, then = error.code == "session_ended", plain_path(request.query_params.get("next", wanted))
                return render(request, "sign_in.html", ended=ended, then=then)
            return RedirectResponse(f"/?{urlencode({'next': wanted})}", 303)

        return for_people
