"""JSON logs. They hold only what the code names: never a request's text, nor an exception's message."""

import json
import logging
import threading
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
_logger = logging.getLogger("app")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            # The message may quote a file name or a patient reference. The type and the place can't.
            line["exception"] = type(record.exc_info[1]).__name__
            frames = traceback.extract_tb(record.exc_info[2])
            line["trace"] = [f"{'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno}" for frame in frames]
        return json.dumps(line, default=str)


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    threading.excepthook = lambda failure: error("a thread failed", failure.exc_value)
    _logger.setLevel(logging.INFO)
    for quoting_uploads in ("python_multipart", "nibabel", "pydicom", "highdicom"):
        logging.getLogger(quoting_uploads).setLevel(logging.CRITICAL)


def info(message: str, **fields: object) -> None:
    _logger.info(message, extra={"fields": fields})


def error(message: str, cause: BaseException | None = None, **fields: object) -> None:
    _logger.error(message, exc_info=cause, extra={"fields": fields})
