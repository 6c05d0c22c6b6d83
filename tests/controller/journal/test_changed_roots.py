"""A controller finds its journal, on SQLite and on PostgreSQL, whatever has become of the tree and of its roots."""

import asyncio
import contextlib
import json
import logging
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from callsched_controller.journal.base import Deposed, JournalAway
from callsched_controller.journal.opening import open_journal
from callsched_controller.network import Star, Tree
from callsched_controller.settings import Settings, journal_name
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from tests.support.live import eventually, eventually_async

HERE = Path(__file__).parent


def serving(roots, of=None):
    """Each letter of `of` is a level-root. Without it, the controller has all the roots, and no --roots."""
    links = {(root, f"{root}{leaf}"): UNIT for root in of or roots for leaf in (1, 2)}
    links |= {((of or roots)[0], root): UNIT for root in (of or roots)[1:]}
    network = Tree(links)
    assert set(network.roots) == set(of or roots)
    return Settings(network, only_roots=tuple(roots) if of else ())


class Store:
    def __init__(self, prefix, state):
        self.prefix, self.state, self.journals = prefix, state, []

    def open(self, settings, prefix=None):
        self.journals.append(journal := open_journal(self.state, settings, prefix or self.prefix, syncs=False))
        return journal

    async def start(self, settings, prefix=None):
        """None if it stands by, or is refused for a lock."""
        try:
            journal = self.open(settings, prefix)
        except InputError as error:
            if "is locked by another process" not in str(error):
                raise
            return None
        return journal if await journal.lead() else None

    async def run(self, settings, writes, prefix=None):
        """Returns what the last run on that journal wrote."""
        journal = await self.start(settings, prefix)
        before = await written_in(journal)
        await journal.commit({1: writes.encode()})
        await self.stop(journal)
        return before

    async def stop(self, journal):
        self.journals.remove(journal)
        await journal.close()


class Folder(Store):
    def __init__(self, path):
        super().__init__("callsched", None)
        self.path = path

    def headers(self):
        return [self._sql(path, "SELECT body FROM header")[0][0] for path in sorted(self.path.glob("*.db"))]

    def add_format_1(self, name, roots):
        path = self.path / ("callsched.db" if name == journal_name("callsched") else f"callsched-{name[:10]}.db")
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.executescript((HERE / "journal-format-1.sql").read_text().replace('["hub"]', json.dumps(roots)))

    def refuse_key_13(self):
        [path] = self.path.glob("*.db")
        self._sql(
            path, "CREATE TRIGGER no BEFORE INSERT ON entries WHEN new.key = 13 BEGIN SELECT raise(ABORT, ''); END"
        )

    def _sql(self, path, statement):
        with contextlib.closing(sqlite3.connect(path)) as database:
            return database.execute(statement).fetchall()


class Database(Store):
    def __init__(self, server, name):
        super().__init__("callsched", server.address(name))
        self.sql = lambda statement: server.sql(statement, name)

    async def stop(self, journal):
        """The server frees a lock a moment after its session has been closed."""
        if journal._session:
            self.end_session_of(journal)
        await super().stop(journal)

    def end_session_of(self, journal):
        process = journal._session.info.backend_pid
        self.sql(f"SELECT pg_terminate_backend({process})")
        eventually(lambda: not self.sql(f"SELECT 1 FROM pg_locks WHERE pid = {process}"))

    def headers(self):
        return [header for (header,) in self.sql("SELECT header FROM callsched_journals ORDER BY scope")]

    def add_format_1(self, name, roots):
        scope = int.from_bytes(bytes.fromhex(name[:16]), signed=True)
        dump = (HERE / "journal-format-1-postgres.sql").read_text()
        self.sql(dump.replace("1992445330482515409", str(scope)).replace('["hub"]', json.dumps(roots)))

    def refuse_key_13(self):
        self.sql("ALTER TABLE callsched_entries ADD CHECK (key <> 13)")


async def written_in(journal):
    return dict(await journal.load()).get(1, b"").decode()


@contextlib.asynccontextmanager
async def closing(store):
    yield store
    for journal in store.journals:
        await journal.close()


@pytest.fixture
async def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    async with closing(Folder(tmp_path)) as store:
        yield store


@pytest.fixture(scope="module")
def database_name(postgres):
    return postgres.new_database()


@pytest.fixture
async def database(postgres, database_name):
    postgres.sql("DROP TABLE IF EXISTS callsched_journals, callsched_entries", database_name)
    async with closing(Database(postgres, database_name)) as store:
        yield store
    holders = f"SELECT 1 FROM pg_stat_activity WHERE datname = '{database_name}'"
    eventually(lambda: not postgres.sql(holders))


@pytest.fixture(params=["folder", "database"])
def store(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("was_central", [True, False])
async def test_the_stored_header_stays_until_the_first_commit(store, was_central):
    store.add_format_1(journal_name(store.prefix, [] if was_central else ["hub"]), ["hub"])
    store.refuse_key_13()
    before, settings = store.headers(), serving("a", of="ab")
    journal = await store.start(settings)
    assert len(await journal.load()) == 6
    await journal.commit({})
    with pytest.raises(JournalAway):
        await journal.commit({13: b"[]"})
    assert (journal.header.network, journal.header.roots) == (Star(UNIT).shape_digest, ["hub"])
    await store.stop(journal)
    assert store.headers() == before

    journal = store.open(settings)
    await eventually_async(journal.lead)
    await journal.commit({1: b"[]"})
    assert (journal.header.network, journal.header.roots) == (settings.network.shape_digest, ["a"])
    await store.stop(journal)
    [header] = map(json.loads, store.headers())
    assert (header["network"], header["roots"]) == (settings.network.shape_digest, ["a"])
    assert header["id"] == json.loads(before[0])["id"]


@pytest.mark.parametrize(
    "runs",
    [
        pytest.param([("a", None, ""), ("bc", None, "0")], id="another tree"),
        pytest.param([("a", "a", ""), ("b", "ab", ""), ("a", "ab", "0")], id="one of all becomes one of several"),
        pytest.param([("a", "ab", ""), ("a", "a", "0")], id="one of several becomes one of all"),
        pytest.param([("a", "abc", ""), ("bc", "abc", ""), ("abc", None, "1")], id="most overlap"),
        pytest.param([("a", "ab", ""), ("b", "ab", ""), ("c", "cb", "0"), ("c", "cb", "2")], id="a root is renamed"),
        pytest.param([("z", "zab", ""), ("a", "zab", ""), ("ab", "abc", "1")], id="overlap before an orphan"),
        pytest.param(
            [("a", "ab", ""), ("b", "ab", ""), ("ac", "abc", "0"), ("abc", None, "2"), ("b", None, "3")],
            id="a reload leaves the roots of a journal that was given up",
        ),
        pytest.param(
            [("ab", "abc", ""), ("a", "abc", "0"), ("b", "abc", ""), ("a", "abc", "1"), ("b", "abc", "2")],
            id="a share is split",
        ),
    ],
)
async def test_each_start_finds_the_journal_of_the_run_that_it_follows(store, runs):
    found = [await store.run(serving(roots, of), str(number)) for number, (roots, of, _) in enumerate(runs)]
    assert found == [follows for *_, follows in runs]


async def test_a_journal_of_another_prefix_is_never_taken(store):
    store.add_format_1(journal_name("released", ["z"]), ["z"])
    await store.run(serving("a"), "theirs", "other")
    assert await (await store.start(serving("a"))).load() == []
    assert len(await (await store.start(serving("a"), "released")).load()) == 6


async def test_if_the_usual_name_was_adopted_a_free_one_is_taken_and_found_again(store, caplog):
    await store.run(serving("ab"), "central")
    with caplog.at_level(logging.INFO, "callsched"):
        heir = await store.start(serving("a", of="ab"))
        await heir.commit({1: b"heir"})
        assert await store.run(serving("c"), "new") == ""
    [line] = caplog.messages
    assert line.startswith(f"taking over the journal {heir} from the roots")
    assert "a,b" in line
    await store.stop(heir)
    assert await store.run(serving("c"), "again") == "new"
    assert await store.run(serving("a", of="ab"), "again") == "heir"


@pytest.mark.parametrize("has_committed", [False, True])
async def test_a_journal_in_use_is_found_by_the_same_roots_and_by_no_others(store, has_committed):
    await store.run(serving("ab"), "central")
    first = await store.start(serving("a", of="ab"))
    if has_committed:
        await first.commit({2: b"[]"})
    assert await store.start(serving("a", of="ab")) is None
    assert await store.start(serving("a", of="a")) is None
    assert await written_in(await store.start(serving("b", of="ab"))) == ""
    assert await written_in(first) == "central"


async def test_a_start_that_came_too_early_does_not_hide_the_old_journal(store):
    old = await store.start(serving("ab"))
    await old.commit({1: b"central"})
    await store.stop(await store.start(serving("a", of="ab")))
    await store.stop(old)
    assert await store.run(serving("a", of="ab"), "heir") == "central"


async def test_of_those_that_start_together_one_leads_for_each_share(store):
    await store.run(serving("abc"), "central")
    starts = [store.start(serving(root, of="abc")) for root in "aabbcc"]
    if store.state:
        journals = await asyncio.gather(*starts)
        ids = [journal.header.id for journal in store.journals]
        assert ids[::2] == ids[1::2]
        found = [await written_in(journal) for journal in journals if journal]
    else:
        journals, found = in_threads(store, starts)
    assert [bool(one) + bool(other) for one, other in zip(journals[::2], journals[1::2], strict=True)] == [1, 1, 1]
    assert sorted(found) == ["", "", "central"]


def in_threads(store, starts):
    """A SQLite journal is opened without a pause, and belongs to its thread."""
    with contextlib.ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in starts]
        running = [thread.submit(asyncio.run, start) for thread, start in zip(threads, starts, strict=True)]
        journals, found = [future.result() for future in running], []
        for thread, journal in zip(threads, journals, strict=True):
            if journal:
                found.append(thread.submit(asyncio.run, written_in(journal)).result())
                thread.submit(asyncio.run, store.stop(journal)).result()
    return journals, found


async def test_a_standby_stays_behind_a_leader_that_comes_back_with_other_roots(database):
    leader = await database.start(serving("ab"))
    await leader.commit({1: b"leader"})
    standby = database.open(serving("ab"))
    assert not await standby.lead()
    await database.stop(leader)
    leader = await database.start(serving("a", of="ab"))
    await leader.commit({1: b"back"})
    assert not await standby.lead()
    await database.stop(leader)
    assert await standby.lead()
    assert await written_in(standby) == "back"


async def test_who_loses_a_journal_before_its_first_commit_moves_on_with_its_standby(database):
    await database.run(serving("ab"), "central")
    leader, standby = await database.start(serving("a", of="ab")), database.open(serving("a", of="ab"))
    assert not await standby.lead()
    database.end_session_of(leader)
    other = await database.start(serving("b", of="ab"))
    await other.commit({2: b"[]"})
    with pytest.raises(JournalAway):
        await leader.commit({1: b"late"})
    with pytest.raises(Deposed):
        await leader.commit({1: b"late"})
    assert (await leader.lead(), await standby.lead()) == (True, False)
    assert standby.header.id == leader.header.id != other.header.id
    assert (await written_in(other), leader.may_be_behind) == ("central", False)


async def test_files_that_cannot_be_used_are_passed_over_and_left_as_they_are(folder):
    await folder.run(serving("ab", of="abc"), "damaged")
    [damaged] = folder.path.glob("*.db")
    await folder.run(serving("c", of="abc"), "sound")
    damaged.write_bytes(damaged.read_bytes().replace(b"damaged", b"dameged"))
    (folder.path / "callsched.db").write_text("not a database\n" * 100)
    (folder.path / "callsched-0000000000.db").mkdir()
    with contextlib.closing(sqlite3.connect(folder.path / "callsched-1111111111.db")) as foreign:
        foreign.execute("CREATE TABLE notes (text)")
        foreign.execute("BEGIN EXCLUSIVE")
        spoilt = [damaged, folder.path / "callsched.db", folder.path / "callsched-1111111111.db"]
        before = [path.read_bytes() for path in spoilt]
        assert await folder.run(serving("abc"), "central") == "sound"
        assert [path.read_bytes() for path in spoilt] == before


async def test_a_damaged_file_of_the_usual_name_is_refused_if_there_is_no_other(folder):
    (folder.path / "callsched.db").write_text("not a database\n" * 100)
    with pytest.raises(InputError, match=r"callsched\.db is damaged"):
        folder.open(serving("a"))


async def test_an_adopted_journal_is_found_after_a_crash(folder, tmp_path_factory, monkeypatch):
    await folder.run(serving("ab"), "central")
    heir = await folder.start(serving("a", of="ab"))
    await heir.commit({1: b"first"})
    await heir.commit({1: b"in the write-ahead log"})
    monkeypatch.chdir(shutil.copytree(folder.path, tmp_path_factory.mktemp("crashed"), dirs_exist_ok=True))
    assert await folder.run(serving("b", of="ab"), "new") == ""
    assert await folder.run(serving("a", of="ab"), "again") == "in the write-ahead log"


async def test_a_file_that_is_named_opens_for_any_tree_and_roots(folder):
    folder.state = "journal.db"
    await folder.run(serving("a", of="ab"), "first")
    assert await folder.run(serving("b", of="abc"), "second") == "first"
