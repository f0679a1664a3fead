from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from app.access.authentication import csrf_token
from app.http.credentials import SESSION_COOKIE
from app.http.guard import GuardedRoute, Handler
from app.http.problems import as_error
from app.http.services import services_of
from app.reports.templating import environment

_TEMPLATES = environment("app.web")


def render(request: Request, template: str, status: int = 200, **context: object) -> HTMLResponse:
    page = _TEMPLATES.get_template(template).render(
        context,
        user=getattr(request.state, "caller", None),
        path=request.url.path,
        csrf=csrf_token(request.cookies.get(SESSION_COOKIE, "")),
        idle_minutes=services_of(request).store.settings.session_idle_minutes,
    )
    return HTMLResponse(page, status)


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
            if request.url.path == "/":
                return render(request, "sign_in.html", ended=error.code == "session_ended")
            return RedirectResponse(f"/?{urlencode({'next': request.url.path})}", 303)

        return for_people
