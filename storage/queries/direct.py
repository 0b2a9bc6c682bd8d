"""Runs a statement on the driver itself. SQLAlchemy would take several times as long as the
statement does, and every write runs several.
"""

from typing import Any

from sqlalchemy import Connection


def run(connection: Connection, statement: str, *values: object) -> list[Any]:
    """The rows, if any. Each `?` takes a value. It raises the driver's own errors."""
    driver: Any = connection.connection.dbapi_connection
    if connection.dialect.name != "sqlite":
        statement = statement.replace("?", "%s")
    cursor = driver.execute(statement, values)
    rows: list[Any] = cursor.fetchall() if cursor.description else []
    return rows
