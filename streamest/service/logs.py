"""One JSON object per line on standard error."""

import json
import logging
import time
from datetime import UTC, datetime

_logger = logging.getLogger("streamest")
_logger.addHandler(logging.NullHandler())
_SELDOM_SECONDS = 60.0
_last_said: dict[str, float] = {}


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def log_as_json() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(logging.INFO)


def info(event: str, **fields: object) -> None:
    _logger.info(event, extra={"fields": fields})


def warning(event: str, **fields: object) -> None:
    _logger.warning(event, extra={"fields": fields})


def seldom(event: str, **fields: object) -> None:
    """Logs a warning at most once a minute, as many studies or many tries would otherwise repeat it."""
    if time.monotonic() - _last_said.get(event, -2 * _SELDOM_SECONDS) > _SELDOM_SECONDS:
        _last_said[event] = time.monotonic()
        warning(event, **fields)


def unexpected(event: str, **fields: object) -> None:
    _logger.exception(event, extra={"fields": fields})
