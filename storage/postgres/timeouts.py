"""Lifts the time limits that a role or a database sets for its application, as pg_dump does.

A load, a backup or a restore is one long transaction. The limits that hold here are in `deadlines`.
"""

from sqlalchemy import Connection

LIFTING = """
    SELECT string_agg(format('SET LOCAL %%I = 0', name), ';')
    FROM unnest(ARRAY['transaction_timeout', 'statement_timeout', 'lock_timeout',
                      'idle_in_transaction_session_timeout']) AS name
    WHERE current_setting(name, true) <> '0'
"""


def lift_timeouts(connection: Connection) -> None:
    """For this transaction. Where none is set, only a connection's first one pays a round trip."""
    if "lifting" not in connection.info:
        connection.info["lifting"] = connection.exec_driver_sql(LIFTING).scalar()
    if statements := connection.info["lifting"]:
        connection.exec_driver_sql(statements)
