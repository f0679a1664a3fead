"""The AQ_* environment variables. docs/deployment.md describes each."""

import json
import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from app.errors import InvalidInput
from app.schemas.access import Role
from app.schemas.common import Line
from app.system.addresses import is_loopback
from app.system.limits import Limits

MIN_KEY_LENGTH = 24
_Url = Annotated[str, Field(pattern="^https?://")]


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="AQ_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Path("model_store")
    database_url: SecretStr | None = None
    admin_key: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = []
    frame_origins: Annotated[list[str], NoDecode] = []
    root_path: str = ""
    hospital_name: Line | None = None
    atlas: str | None = None
    fhir_patient_system: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9+.-]*:\S+$")] | None = None

    downloads: bool = True
    github_api_url: _Url = "https://api.github.com"
    github_raw_url: _Url = "https://raw.githubusercontent.com"

    dicomweb_url: _Url | None = None
    dicomweb_user: str | None = None
    dicomweb_password: SecretStr | None = None
    dicomweb_token: SecretStr | None = None
    dicomweb_token_url: _Url | None = None
    dicomweb_client_id: str | None = None
    dicomweb_client_secret: SecretStr | None = None
    dicomweb_scope: str | None = None
    dicomweb_timeout_seconds: PositiveFloat = 30

    retention_days: Annotated[float, Field(gt=0, le=100_000)] | None = None
    normalisation_hours: Annotated[float, Field(gt=0, le=100_000)] = 24
    session_idle_minutes: Annotated[float, Field(gt=0, le=1440)] = 15
    max_failed_sign_ins: PositiveInt = 20

    max_queued_jobs: PositiveInt = 20
    max_concurrent_uploads: PositiveInt = 64
    max_concurrent_cohort_uploads: PositiveInt = 4
    worker_processes: PositiveInt | None = None
    lease_seconds: PositiveFloat = 20

    oidc_issuer: _Url | None = None
    oidc_audience: str | None = None
    oidc_jwks_url: _Url | None = None
    oidc_role_claim: str = "roles"
    oidc_role_map: dict[str, Role] = {}
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_scopes: str = "openid profile"
    oidc_end_session: bool = False

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("database_url")
    @classmethod
    def _supported_database(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not re.match(r"sqlite:///[^:]|postgres(ql)?(\+psycopg)?://", url.get_secret_value()):
            raise ValueError("must begin with postgresql:// or name a file with sqlite:///")
        return url

    @field_validator("admin_key")
    @classmethod
    def _real_secret(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None:
            text = key.get_secret_value()
            if len(text) < MIN_KEY_LENGTH or not re.fullmatch(r"[!-~]+", text):
                raise ValueError(f"must be {MIN_KEY_LENGTH} or more ASCII characters, without spaces")
            if re.search(r"(change|replace).?(me|this)|placeholder", text, re.IGNORECASE):
                raise ValueError("is a placeholder; make a key with `openssl rand -hex 24`")
        return key

    @field_validator("dicomweb_url", "dicomweb_token_url")
    @classmethod
    def _safe_address(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if not parts.hostname or parts.username or parts.query or parts.fragment:
            raise ValueError("must be an address such as https://pacs.example/dicom-web, with no password in it")
        if parts.scheme == "http" and not is_loopback(parts.hostname):
            raise ValueError(
                "must begin with https://, since scans or secrets travel there. Only loopback may use http"
            )
        return url.rstrip("/")

    @field_validator("root_path")
    @classmethod
    def _plain_path(cls, path: str) -> str:
        if not re.fullmatch(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*", path := path.rstrip("/")):
            raise ValueError("must be a path such as /aq")
        return path

    @field_validator("cors_origins", "frame_origins", mode="before")
    @classmethod
    def _origins(cls, value: str | list[str]) -> list[str]:
        if isinstance(value, str):
            value = json.loads(value) if value.startswith("[") else value.replace(",", " ").split()
        origins = [str(origin).rstrip("/") for origin in value]
        if not all(re.fullmatch(r"\*|https?://[^/;,\s]+", origin) for origin in origins):
            raise ValueError("must be origins such as https://ehr.example, separated by commas")
        return origins

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise ValueError("set AQ_OIDC_ISSUER and AQ_OIDC_AUDIENCE together")
        if self.oidc_client_id and not self.oidc_issuer:
            raise ValueError("AQ_OIDC_CLIENT_ID needs AQ_OIDC_ISSUER and AQ_OIDC_AUDIENCE")
        if bool(self.dicomweb_user) != bool(self.dicomweb_password) or (self.dicomweb_user and self.dicomweb_token):
            raise ValueError("set AQ_DICOMWEB_USER and AQ_DICOMWEB_PASSWORD together, or else AQ_DICOMWEB_TOKEN")
        of_a_client = (self.dicomweb_token_url, self.dicomweb_client_id, self.dicomweb_client_secret)
        if any(of_a_client) and (not all(of_a_client) or self.dicomweb_user or self.dicomweb_token):
            raise ValueError(
                "set AQ_DICOMWEB_TOKEN_URL, AQ_DICOMWEB_CLIENT_ID and AQ_DICOMWEB_CLIENT_SECRET together, and then "
                "neither AQ_DICOMWEB_USER nor AQ_DICOMWEB_TOKEN"
            )
        if "*" in self.frame_origins:
            raise ValueError("AQ_FRAME_ORIGINS must name each origin: any site could otherwise lay itself over a page")
        return self

    @property
    def limits(self) -> Limits:
        """The size limits alone, without the secrets, to hand to other processes."""
        return Limits(**{name: getattr(self, name) for name in Limits.model_fields})

    @property
    def key_file(self) -> Path:
        return self.data_dir / "admin.key"


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [
            (f"AQ_{str(fault['loc'][0]).upper()}: " if fault["loc"] else "")
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise InvalidInput("invalid_setting", "; ".join(faults) + ".") from None
    except SettingsError:
        raise InvalidInput("invalid_setting", 'AQ_OIDC_ROLE_MAP: must be JSON, as in {"group": "admin"}.') from None
