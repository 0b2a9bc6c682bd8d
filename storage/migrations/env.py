"""Run by Alembic, on the connection and inside the transaction that `database` opened."""

from alembic import context

from orthoplex.storage.postgres.publications import refuse_publications

context.configure(**context.config.attributes)
migration = context.get_context()
if migration.dialect.name == "postgresql" and migration.get_current_revision() is None:
    refuse_publications(context.config.attributes["connection"])
context.run_migrations()
