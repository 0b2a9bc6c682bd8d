"""Keeps the tables out of the logical replication of a database that they share."""

from sqlalchemy import Connection

from ..records import StorageError

OF_ALL_TABLES = "SELECT pubname FROM pg_publication WHERE puballtables"
OF_THIS_SCHEMA = """
    SELECT pubname FROM pg_publication p
    JOIN pg_publication_namespace ON pnpubid = p.oid JOIN pg_namespace n ON n.oid = pnnspid
    WHERE nspname = current_schema()
"""
HAS_SCHEMAS = "SELECT to_regclass('pg_publication_namespace') IS NOT NULL"  # from Postgres 15


def refuse_publications(connection: Connection) -> None:
    """Raises if a new table would be published. A subscriber stops at a table that it lacks."""
    ask = connection.exec_driver_sql
    if name := ask(OF_ALL_TABLES).scalar():
        advice = "Give --database another database, or have the publication name its tables"
    elif name := ask(HAS_SCHEMAS).scalar() and ask(OF_THIS_SCHEMA).scalar():
        advice = "Create another schema, and add ?options=-csearch_path%3DNAME to the URL"
    else:
        return
    raise StorageError(
        f"the publication {name!r} would take in Orthoplex's tables, which would stop its "
        f"subscribers, so none was created. {advice}"
    )
