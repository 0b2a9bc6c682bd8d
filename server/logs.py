"""The server's log, on standard error: lines of text, or one JSON object a line."""

import json
import logging
import threading
from datetime import UTC, datetime

ACCESS = "orthoplex.access"  # the logger of requests


def configure(level: str, format: str) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(JsonFormatter() if format == "json" else text)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    threading.excepthook = _log_death
    logging.getLogger("orthoplex").setLevel(level.upper())
    logging.getLogger(ACCESS).setLevel(logging.INFO)  # it has a switch of its own


def _log_death(death: threading.ExceptHookArgs) -> None:
    name = death.thread.name if death.thread else "unknown"
    logging.getLogger("orthoplex").error("the thread %s died", name, exc_info=death.exc_value)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)
