"""Keeps a collection in step with a table.

Each step reads, in one short transaction, the oldest entries of the change table and the rows that
they name, and during a copy also the next rows by key. It then writes to the collection, and only
then deletes those entries and records how far the copy came. A kill at any point repeats a step.
One step follows another, so the collection always gets a row's later state last.
"""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain

import psycopg

from ...client import wire
from ...client.errors import ApiError, AuthError, InvalidRequestError, UnreachableError
from ..files.table import Note
from . import selects
from .alterations import Marks, enter_alterations, is_altered, read_marks
from .catalog import Table, describe
from .change_table import COPY_ALL, PRUNE, ChangeTable, Entry, State
from .connection import Database, TableError, explained
from .copying import other_ids, table_ids
from .destination import Destination
from .installation import ALWAYS, Installation
from .own_ids import OwnIds
from .policies import policy_digest, refuse_other_policies
from .roles import Choices, Roles, assign_roles
from .rows import Row, read_rows
from .selects import Key

POLL_SECONDS = 0.2  # NOTIFY would be prompter, but makes all writers commit one at a time
CHECK_SECONDS = 5.0  # between comparisons of a few rows, while nothing changes
CHECKED_ROWS = 32
FIRST_ROWS = 256  # of a step, until it is known how many fill a request
RETRY_SECONDS = 1.0
REPORT_SECONDS = 10.0  # between lines on how far a copy has come

# A lost connection, a database that has become a standby, and a stall of the follower's own.
_OUTAGES = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.ReadOnlySqlTransaction,
    psycopg.errors.IdleInTransactionSessionTimeout,
)
_EXTEND_SEARCH_PATH = """SELECT set_config(
    'search_path', concat_ws(',', nullif(current_setting('search_path'), ''), %s::text), true)"""


class TakenOverError(TableError):
    """Only the follower that started last goes on."""


@dataclass
class Step:
    """What one transaction read."""

    roles: Roles
    version: int
    policies: str
    entries: list[Entry] = field(default_factory=list)
    ids: set[str] = field(default_factory=set)  # of the entries; those with no sound row must go
    rows: list[Row] = field(default_factory=list)
    copied_to: Key | None = None
    copying: bool = False
    sample: list[Row] | None = None


class Follower:
    def __init__(
        self,
        database: Database,
        table: Table,
        choices: Choices,
        changes: ChangeTable,
        destination: Destination,
        own: OwnIds,
        note: Note,
    ) -> None:
        self._database = database
        self._table = table
        self._choices = choices
        self._changes = changes
        self._destination = destination
        self._own = own
        self._note = note
        self._name = secrets.token_hex(8)
        self._rows_a_step = FIRST_ROWS
        self._unrecorded: list[Key | None] = []  # written to the collection in this step
        self._recorded_version = 0
        self._check_at = self._report_at = 0.0
        self._said = ""
        self._was_local = False

    def run(self, roles: Roles, installed: bool) -> None:
        """Takes over from any other follower, and goes on for ever, through any outage."""
        self._choices = replace(self._choices, vector=roles.vector_name)
        self._start(roles, installed)
        while True:
            try:
                if not self._step():
                    time.sleep(POLL_SECONDS)
                continue
            except TakenOverError:
                if self._unrecorded:  # these may have landed after the other's later writes
                    with self._database.transaction():
                        self._changes.add(self._unrecorded)
                raise
            except (AuthError, InvalidRequestError):
                raise
            except (ApiError, UnreachableError) as error:
                self._say(f"{error}; trying again")
            except _OUTAGES as error:
                self._say(f"{explained(error)}; trying again")
                self._database.close()  # the next connection may reach the new primary
            except psycopg.errors.UndefinedTable:
                with self._database.transaction():
                    self._changes.check_whole()
                raise
            self._check_at = 0
            time.sleep(RETRY_SECONDS)

    def _start(self, roles: Roles, installed: bool) -> None:
        database, changes, destination = self._database, self._changes, self._destination
        destination.look_up(roles)
        if not installed:
            self._own.clear()
            self._refuse_other_points(roles)
            self._enter_all_ids(roles, destination.collection is not None)
            self._note(f"Creating {changes}. --unfollow removes them")
            database.alter(self._install, self._note)
            return
        database.alter(self._mend, self._note)  # before any write, which may be published
        with database.transaction():
            old = changes.state()
        # A restore leaves the state behind the collection, as does a crash that empties it. So do
        # a kill in mid-step and another writer, which count only if Postgres has restarted too.
        found = destination.collection
        is_behind = bool(
            old.moved and found and found.version > old.version and old.copied_to != []
        )
        if is_behind and not destination.holds_any_of(self._first_rows(roles)):
            self._refuse_other_points(roles)
        with database.transaction():
            self._take_over(roles, changes.state(lock=True), is_behind)
        destination.wait_for_writes()
        self._enter_all_ids(roles, not self._own.was_kept_by(old.follower))
        if destination.wishes.prune or old.copied_to == []:
            with database.transaction():
                changes.add([PRUNE])

    def _enter_all_ids(self, roles: Roles, is_needed: bool) -> None:
        """For a collection that was filled by a load, or by a follower on another machine."""
        if is_needed:
            self._own.add(id.decode() for id in table_ids(self._database, roles))
        self._own.pass_to(self._name)

    def _take_over(self, roles: Roles, state: State, is_behind: bool = False) -> None:
        policies, cause = policy_digest(self._database, roles.relation), None
        if state.table and not self._destination.wishes.prune:
            refuse_other_policies(roles.relation, state.policies, policies)
        if is_behind:
            cause = "The database may have lost its last writes"
        elif state.table and (state.table, state.policies) != (str(self._table), policies):
            cause = "Its name or its row-level security has changed"
        if cause:
            self._note(f"{cause}, so {self._table} is copied again")
            self._changes.add([COPY_ALL])
        state.table, state.vector = str(self._table), roles.vector_name or ""
        state.follower, state.policies = self._name, policies
        self._changes.save(state, lasting=True)

    def _first_rows(self, roles: Roles) -> list[Row]:
        with self._database.transaction(read_only=True):
            return [*read_rows(self._database, roles, selects.rows_after(roles, [], FIRST_ROWS))]

    def _install(self) -> None:
        roles = self._roles()
        for statement in Installation(self._database, self._changes, roles).creation():
            self._database.run(statement)
        self._mend()
        self._take_over(roles, State())
        self._changes.add([COPY_ALL])

    def _mend(self) -> None:
        Installation(self._database, self._changes, self._roles()).mend()

    def _roles(self) -> Roles:
        return assign_roles(describe(self._database, self._table), self._choices, strict=False)

    def _step(self) -> bool:
        """Returns whether there is more to do at once."""
        if (step := self._read()) is None:
            return False
        self._recorded_version = step.version
        busy = bool(step.entries or step.copying)
        if (busy or step.sample is not None) and not self._is_same_collection(step):
            self._start_over(step.roles)
            return True
        if any(not entry.key for entry in step.entries):
            self._compare(step)
            return True
        more = step.copying or len(step.entries) >= self._rows_a_step
        if busy:
            self._write(step)
        if not more:
            self._destination.sum_up()
            self._say(f"Following {self._table} into {self._destination.wishes.name!r}")
        return more

    def _read(self) -> Step | None:
        database, changes = self._database, self._changes
        with database.transaction():
            roles = self._roles()
            marks = read_marks(database, roles, changes.name)
            if not Installation(database, changes, roles).mending():
                if not self._sees_every_write(marks):
                    return None
                state = changes.state()
                if state.moved or state.follower != self._name or is_altered(marks, state, changes):
                    with self._state() as state:
                        if cause := enter_alterations(database, roles, marks, state, changes):
                            self._note(f"{cause}, so {self._table} is copied again")
                return self._read_rows(roles, state)
        self._note(f"Bringing the trigger {changes.name} and its tables up to date")
        database.alter(self._mend, self._note)
        return None

    def _sees_every_write(self, marks: Marks) -> bool:
        always = self._changes.statement(ALWAYS, table=self._table.sql).as_string()
        if marks.disabled:
            self._say(f"Waiting until the trigger {self._changes.name} is enabled again")
        elif marks.deaf:
            self._say(f"A subscription writes to the table. Waiting until its owner runs: {always}")
        elif marks.local and not self._was_local:
            self._note(
                "Writes under session_replication_role = replica are seen only once the table's "
                f"owner runs: {always}"
            )
        self._was_local = marks.local
        return not (marks.disabled or marks.deaf)

    def _read_rows(self, roles: Roles, state: State) -> Step:
        database, changes, limit = self._database, self._changes, self._rows_a_step
        if state.version < self._recorded_version:
            self._note(f"The database has lost its last writes, so {self._table} is copied again")
            changes.add([COPY_ALL])
        if not state.policies:  # should they come to apply, an error is better than fewer rows
            database.run("SET LOCAL row_security = off")
        step = Step(roles, state.version, state.policies, changes.oldest(limit))
        if any(not entry.key for entry in step.entries):
            return step
        # A key type from an extension must be compared by its own operators, as it is sorted.
        schemas = ",".join(column.type_schema for column in roles.key)
        database.run(_EXTEND_SEARCH_PATH, schemas)
        if keys := [entry.key for entry in step.entries if entry.key]:
            step.ids = {id for (id,) in database.run(selects.ids_of_keys(roles, keys))}
            step.rows += read_rows(database, roles, selects.rows_with_keys(roles, keys))
        if state.copied_to is not None:
            rows = [*read_rows(database, roles, selects.rows_after(roles, state.copied_to, limit))]
            step.copying, step.copied_to = True, rows[-1].key if len(rows) == limit else None
            step.rows += rows
        if step.entries or step.copying:
            # This makes the commit wait for the log to reach the disk. So no row is sent that a
            # crash could take back, even if its writer did not wait.
            changes.state(lock=True)
        due = time.monotonic() >= self._check_at and not (step.entries and self._check_at)
        if due and state.copied_to != []:
            select = selects.settled_rows(roles, changes.sql, state.copied_to, CHECKED_ROWS)
            step.sample = [*read_rows(database, roles, select)]
        return step

    def _is_same_collection(self, step: Step) -> bool:
        if not self._destination.has_reached(step.version):
            return False
        if step.sample is None:
            return True
        self._check_at = time.monotonic() + CHECK_SECONDS
        return self._destination.holds_most_of(step.sample)

    def _start_over(self, roles: Roles) -> None:
        name = self._destination.wishes.name
        self._note(f"{name!r} was dropped, replaced or restored, so {self._table} is copied again")
        self._destination.look_up(roles)
        self._own.recall_removed()
        self._refuse_other_points(roles)
        self._destination.version = self._recorded_version = 0
        with self._database.transaction(), self._state() as state:
            self._changes.remove(None)
            self._changes.add([COPY_ALL])
            state.version = 0

    def _refuse_other_points(self, roles: Roles) -> None:
        """Such a collection may have been named by mistake, and rows could replace its points."""
        if not self._destination.wishes.prune:
            ids = chain.from_iterable(other_ids(self._database, roles, self._destination))
            if other := next((id for id in ids if id not in self._own), None):
                raise TableError(
                    f"{self._destination.wishes.name!r} holds points that {self._table} lacks, "
                    f"such as {other!r}. Add --prune to delete them, "
                    "or keep the table's points apart with --id-prefix"
                )

    def _compare(self, step: Step) -> None:
        """Deletes the points whose rows have gone, and starts a copy if an entry asks for one."""
        entries = [entry for entry in step.entries if entry.key == PRUNE]
        if copy := any(entry.key is COPY_ALL for entry in step.entries):
            with self._database.transaction(), self._state():
                self._changes.remove(None)  # the copy will do for all that is there by now
                entries = self._changes.add([COPY_ALL])
                self._changes.forget_plans()
        self._destination.look_up(step.roles)
        self._unrecorded = [COPY_ALL]
        self._prune(step)
        with self._recording(entries) as state:
            state.copied_to = [] if copy else state.copied_to

    def _prune(self, step: Step) -> None:
        destination, deleted, kept, example = self._destination, 0, 0, ""
        for ids in other_ids(self._database, step.roles, destination, step.policies):
            own = {id for id in ids if destination.wishes.prune or id in self._own}
            self._delete(own)
            deleted, kept = deleted + len(own), kept + len(ids) - len(own)
            example = example or next((id for id in ids if id not in own), "")
        if deleted:
            self._note(f"Deleted the points that {self._table} has no row for: {deleted:,}")
        if kept:
            self._note(
                f"Kept the points that are not known to have come from {self._table}, such as "
                f"{example!r}: {kept:,}. To delete them, start again with --prune"
            )

    def _delete(self, ids: set[str]) -> None:
        self._destination.delete(ids)
        self._own.remove(ids)

    def _write(self, step: Step) -> None:
        destination = self._destination
        self._unrecorded = [entry.key for entry in step.entries] + [row.key for row in step.rows]
        self._own.add(row.id for row in step.rows)
        stored = destination.write(step.roles, step.rows)
        self._delete(step.ids.union(row.id for row in step.rows) - stored)
        with self._recording(step.entries) as state:
            state.copied_to = step.copied_to
        if size := sum(row.size for row in step.rows):
            fitting = wire.BATCH_BYTES * len(step.rows) // size
            self._rows_a_step = max(1, min(fitting, wire.MAX_ITEMS, 4 * self._rows_a_step))
        if step.copied_to and time.monotonic() >= self._report_at:
            self._report_at = time.monotonic() + REPORT_SECONDS
            self._say(f"Copying {self._table}, now at the row {step.rows[-1].id[:100]!r}")

    @contextmanager
    def _recording(self, done: list[Entry]) -> Iterator[State]:
        with self._database.transaction(), self._state() as state:
            self._changes.remove(done)
            state.version = max(state.version, self._destination.version)
            yield state
        self._unrecorded, self._recorded_version = [], state.version

    @contextmanager
    def _state(self) -> Iterator[State]:
        """The state, locked, and then saved. Raises if another follower has taken over."""
        state = self._changes.state(lock=True)
        if state.follower != self._name:
            raise TakenOverError("another follower of this table and collection has taken over")
        yield state
        self._changes.save(state)

    def _say(self, text: str) -> None:
        """A note on how things stand, unless it was the last one too."""
        if text != self._said:
            self._note(text)
        self._said = text
