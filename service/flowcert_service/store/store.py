"""A job's life in the store. Each step is one transaction, so a crash leaves none half done."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any

from flowcert_core.boxes.table import BoxTable
from flowcert_core.certificate.head import Head
from flowcert_core.certificate.layout import Layout
from flowcert_core.certificate.parquet_format import arrow_stream, table_from_stream
from flowcert_core.certificate.results import Results
from flowcert_core.certificate.summary import Summary
from flowcert_core.errors import Cancelled, InvalidJob
from flowcert_core.job.job import Job, load_job
from flowcert_service.store.database import Database
from flowcert_service.store.errors import OverQuota, StoreError, storage_errors
from flowcert_service.store.folder import Folder, new_job_id
from flowcert_service.store.journals import Journals, code_digest
from flowcert_service.store.parts import Parts
from flowcert_service.store.records import ErrorCode, Record, State, Submission

MOST_CRASHES = 12

_FIELDS = ", ".join(field.name for field in fields(Record))
_ACTIVE = "state IN ('queued', 'running')"
_ADD_TO_STORED = "UPDATE jobs SET stored = stored + ? WHERE number = ?"
_ADVANCE = "UPDATE jobs SET reached = max(reached, ?), work = max(work, ?) WHERE number = ?"
_TABLE_FILE = "boxes.arrows"


class Store:
    def __init__(self, root: Path, reserve: int | None = None, quota: int | None = None) -> None:
        """Large jobs leave `reserve` bytes free on the disk. One user's jobs may fill `quota`."""
        self._quota = quota
        code_digest()  # Now, before an upgrade can change the files under this process.
        self.folder = Folder(root, reserve)
        try:
            self._database = Database(self.folder.root / "flowcert.sqlite")
        except BaseException:
            self.folder.close()
            raise
        self._parts = Parts(self._database, self.folder)
        # Ends that a full disk kept out of the database. After a restart these jobs go on.
        self._unsaved: dict[int, dict[str, Any]] = {}

    def close(self) -> None:
        self._database.close()
        self.folder.close()

    def recover(self) -> list[Record]:
        """To be called at the start. Gives the jobs that have to go on, oldest first."""
        with self._database.transaction() as db:
            db.execute(
                "UPDATE jobs SET state = 'queued', crashes = crashes + 1 WHERE state = 'running'"
            )
        for record in self._select(f"{_ACTIVE} AND crashes >= ?", MOST_CRASHES):
            why = f"the server died {MOST_CRASHES} times in a row at the same place in this job"
            self.end(record, "error", error_code="crashed", error=why)
        if job_ids := {job_id for (job_id,) in self._database.query("SELECT id FROM jobs")}:
            self.folder.remove_unnamed(job_ids)  # An empty database may be a lost one.
        for record in self._select("journal_size > 0"):
            self.journals(record, lambda: (0, 0)).drop_before(record.done)
        return self._select(f"{_ACTIVE} ORDER BY number")

    def add(self, job: Job, submission: Submission) -> tuple[Record, bool]:
        """Gives the record, and whether it is new: an idempotency key may name an earlier one."""
        if earlier := self._earlier(job, submission):
            return earlier, False
        job_id, layout = new_job_id(), Layout.of(job)
        texts = json.dumps(layout.to_names()), json.dumps(job.canonical)
        added, size = None, len(texts[1])
        try:
            if job.table is not None:
                size += self.folder.write(job_id, _TABLE_FILE, arrow_stream(job.table))
            self.require_quota(submission.owner, size)
            with self._database.transaction() as db:
                row = (job_id, job.sha256, job.boxes.count, time.time(), size, *astuple(submission))
                cursor = db.execute(
                    "INSERT INTO jobs (id, job_sha256, total, created, stored,"
                    " owner, idempotency_key, backend, threads, notes, state)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'queued') ON CONFLICT DO NOTHING",
                    (*row, json.dumps(job.notes)),
                )
                if cursor.rowcount:
                    text_row = (cursor.lastrowid, job.table is not None, *texts)
                    db.execute("INSERT INTO texts VALUES (?, ?, ?, ?)", text_row)
            added = self.find(job_id, submission.owner)
        finally:
            if added is None:
                self.folder.remove(job_id)
        # With none added, a request with the same key came in between.
        return (added, True) if added else self.add(job, submission)

    def find(self, job_id: str, owner: str) -> Record | None:
        return next(iter(self._select("id = ? AND owner = ?", job_id, owner)), None)

    def page(
        self,
        owner: str,
        limit: int,
        before: int | None = None,
        state: State | None = None,
        idempotency_key: str | None = None,
    ) -> list[Record]:
        """Newest first."""
        tests = {
            "owner = ?": owner,
            "number < ?": before,
            "state = ?": state,
            "idempotency_key = ?": idempotency_key,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        order = "ORDER BY number DESC LIMIT ?"
        return self._select(f"{' AND '.join(given)} {order}", *given.values(), limit)

    def count_by_state(self) -> dict[str, int]:
        return dict(self._database.query("SELECT state, count(*) FROM jobs GROUP BY state"))

    def require_quota(self, owner: str, more: int = 0) -> None:
        if self._quota is not None:
            statement = "SELECT total(stored + journal_size) FROM jobs WHERE owner = ?"
            if self._database.query(statement, owner)[0][0] + more >= self._quota:
                raise OverQuota(self._quota)

    def begin(self, record: Record, layout: Layout, engine: dict[str, str]) -> Summary:
        """Marks a job as running, and gives the summary of what is committed.

        A result's bits depend on the versions, so the work of other versions is done again.
        """
        with self._database.transaction() as db:
            self._update(db, record, _ACTIVE, state="running")
            if layout.course_keys:  # An earlier version may have stored the job without them.
                names = json.dumps(layout.to_names())
                db.execute("UPDATE texts SET layout = ? WHERE job = ?", (names, record.number))
            old_engine, summary = db.execute(
                "SELECT engine, summary FROM jobs WHERE number = ?", (record.number,)
            ).fetchone()
            if summary and json.loads(old_engine) | {"backend": engine["backend"]} != engine:
                sizes = "SELECT coalesce(sum(size), 0) FROM parts WHERE job = ?"
                (size,) = db.execute(sizes, (record.number,)).fetchone()
                db.execute(_ADD_TO_STORED, (-size, record.number))
                db.execute("DELETE FROM parts WHERE job = ?", (record.number,))
                progress = dict.fromkeys(("done", "reached", "work", "committed_work"), 0)
                self._update(db, record, _ACTIVE, summary=None, **progress)
                summary = None
        if summary is None:
            self._parts.remove_files(record)  # The new spans may end elsewhere.
        return Summary.from_dict(layout, json.loads(summary)) if summary else Summary(layout)

    def journals(self, record: Record, progress: Callable[[], tuple[float, float]]) -> Journals:
        """`progress` gives the boxes and the work that the job has done, to be saved with them."""

        def account(size: int, growth: int) -> None:
            if growth:
                self.require_quota(record.owner)
            with self._database.transaction() as db:
                self._update(db, record, "TRUE", journal_size=size)
                if growth:
                    self._update(db, record, "state = 'running'", crashes=0)
                    db.execute(_ADVANCE, (*progress(), record.number))

        return Journals(self.folder, record, account)

    def commit(
        self,
        record: Record,
        results: Results,
        summary: Summary,
        engine: dict[str, str],
        notes: Sequence[str],
        work: float,
    ) -> None:
        """Adds a span's kept rows, and the summary that counts them. The last one ends the job."""
        done = summary.counts["boxes"]
        changes: dict[str, Any] = {"done": done, "crashes": 0, "summary": summary.to_json()}
        changes |= {"engine": json.dumps(engine), "notes": json.dumps(list(notes))}
        changes |= {"committed_work": work}
        if done == record.total:
            changes |= {"work": work}
            changes |= {"state": "done", "verdict": summary.verdict, "ended": time.time()}
        part = None
        if results.lo.size:
            self.require_quota(record.owner)
            part = self._parts.stage(record, done, summary.layout, results)
        with self._database.transaction() as db:
            self._update(db, record, "state = 'running'", **changes)
            db.execute(_ADVANCE, (done, work, record.number))
            if part:
                part.insert(db)
                db.execute(_ADD_TO_STORED, (part.size, record.number))

    def end(
        self,
        record: Record,
        state: State,
        error_code: ErrorCode | None = None,
        error: str | None = None,
    ) -> None:
        """Stops a job short of its end. One that has ended already is left as it is."""
        changes = {"state": state, "ended": time.time(), "error_code": error_code, "error": error}
        try:
            with suppress(Cancelled), self._database.transaction() as db:
                self._update(db, record, _ACTIVE, **changes)
        except StoreError:
            self._unsaved.setdefault(record.number, changes)

    def set_aside(self, record: Record) -> None:
        """For an orderly stop of the server, which is not to count as a crash."""
        with suppress(Cancelled, StoreError), self._database.transaction() as db:
            self._update(db, record, _ACTIVE, state="queued")

    def reopen(self, record: Record) -> None:
        with suppress(Cancelled), self._database.transaction() as db:
            cleared = dict.fromkeys(("ended", "error_code", "error"))
            self._update(db, record, "state != 'done'", state="queued", crashes=0, **cleared)
        self._unsaved.pop(record.number, None)

    def delete(self, record: Record) -> None:
        def delete_rows() -> None:
            with self._database.transaction() as db:
                db.execute("DELETE FROM jobs WHERE number = ?", (record.number,))

        try:
            delete_rows()
        except StoreError:
            self.folder.remove(record.id)  # On a full disk even a deletion needs room.
            delete_rows()
        self.folder.remove(record.id)

    def job(self, record: Record) -> Job:
        # As a mapping: the canonical form may be longer than a job's text is allowed to be.
        job = load_job(json.loads(self._text(record, "canonical")), self.table(record), stored=True)
        if job.sha256 != record.job_sha256:
            raise StoreError("the stored job does not match its hash")
        return job

    def table(self, record: Record) -> BoxTable | None:
        if not self._text(record, "has_table"):
            return None
        try:
            with storage_errors(), self.folder.path(record.id, _TABLE_FILE).open("rb") as file:
                return table_from_stream(file)
        except InvalidJob as error:
            raise StoreError(f"the stored boxes of job {record.id} are damaged") from error

    def layout(self, record: Record) -> Layout:
        return Layout.from_names(*json.loads(self._text(record, "layout")))

    def head(self, record: Record) -> Head:
        """Of a job that is done."""
        summary = Summary.from_dict(self.layout(record), json.loads(self._text(record, "summary")))
        job, engine = (json.loads(self._text(record, name)) for name in ("canonical", "engine"))
        return Head(job, record.job_sha256, engine, summary.verdict, summary)

    def boxes(
        self, record: Record, layout: Layout, start: int = 0, verdict: str | None = None
    ) -> Iterator[Results]:
        """The committed boxes from the index `start` on, in order."""
        return self._parts.read(record, layout, start, verdict)

    def _earlier(self, job: Job, submission: Submission) -> Record | None:
        key = submission.idempotency_key
        found = [] if key is None else self.page(submission.owner, 1, idempotency_key=key)
        if found and found[0].job_sha256 != job.sha256:
            raise InvalidJob(f"this Idempotency-Key belongs to another job, {found[0].id}")
        return found[0] if found else None

    def _select(self, condition: str, *values: object) -> list[Record]:
        rows = self._database.query(f"SELECT {_FIELDS} FROM jobs WHERE {condition}", *values)
        records = (Record(*row[:-1], notes=json.loads(row[-1])) for row in rows)  # type: ignore[misc]
        return [replace(r, **self._unsaved.get(r.number, {})) if r.active else r for r in records]

    def _text(self, record: Record, column: str) -> Any:
        rows = self._database.query(
            f"SELECT {column} FROM jobs JOIN texts ON job = number WHERE number = ?", record.number
        )
        if not rows:
            raise StoreError(f"job {record.id} was deleted")
        return rows[0][0]

    @staticmethod
    def _update(db: Any, record: Record, condition: str, **changes: object) -> None:
        """Raises Cancelled if the job is gone, or no longer meets the condition."""
        assignments = ", ".join(f"{name} = ?" for name in changes)
        statement = f"UPDATE jobs SET {assignments} WHERE number = ? AND {condition}"
        if not db.execute(statement, (*changes.values(), record.number)).rowcount:
            raise Cancelled
