"""The functions of save.sql do what the released function and the guarded transaction do."""

import random
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import pytest

from faults import MARGIN, alarms, await_ready, settled
from programs import ROOT

SQL = ROOT / "src/store/postgres"
FLOOR_SECONDS = 50
START = f"""INSERT INTO linkseal_status VALUES (true, '', {FLOOR_SECONDS}000000, 0, false, '', 0, '', 0, 0);
    INSERT INTO linkseal_revocations VALUES ('s0', 1, '', 2, 0, 0), ('s1', 2, '', 1, 3, 0), ('s2', 3, '', 3, 3, 0);"""


def run_in(postgres, schema, files, script):
    set_up = f"CREATE SCHEMA {schema}; SET search_path = {schema};" + "".join((SQL / f).read_text() for f in files)
    command = ["psql", postgres.url, "-XAtq", "-v", "ON_ERROR_STOP=1"]
    return subprocess.check_output(command, input=set_up + START + script, text=True).splitlines()


def arguments(saves):
    """Each save is an id, an expiry, a stamp, whether it is of a session, five scopes, a version and a record."""
    ids, expiries, stamps, of_sessions, scopes, versions, records = zip(*saves, strict=True)
    columns = [ids, expiries, stamps, of_sessions, chain(*scopes), versions, versions, records]
    return ", ".join("'{" + ",".join(map(str, column)) + "}'" for column in columns) + f", {2**62}"


def random_group(chance):
    saves = []
    for link in sorted(chance.sample(range(100, 400), chance.randint(1, 8))):
        scopes = [chance.choice(["NULL"] * 8 + [f"s{number}" for number in range(9)]) for _ in range(5)]
        expiry, stamp = FLOOR_SECONDS + chance.randint(0, 6), chance.randint(1, 6)
        save = [link, expiry, stamp, chance.random() < 0.5, scopes, chance.choice([1, 1, 1, 2, 2, 3])]
        saves += [(*save, chance.getrandbits(32)) for _ in range(chance.choice([1, 1, 1, 3]))]
    return saves


def test_the_new_body_agrees_with_the_released_one(postgres):
    chance = random.Random(1)
    groups = [random_group(chance) for _ in range(400)]
    script = "".join(f"SELECT {n}, * FROM linkseal_save({arguments(group)});" for n, group in enumerate(groups))
    script += "SELECT 'row', * FROM linkseal_links ORDER BY id;"
    released = run_in(postgres, "released", ["migrations/1.sql"], script)
    assert run_in(postgres, "present", ["migrations/1.sql", "save.sql"], script) == released
    rows = [line.split("|") for line in released]
    assert {row[2] for row in rows} == {"t", "f", "1", "2", "3"}


@pytest.mark.parametrize("versions", [(1, 2), (2, 1)])
def test_a_second_version_cannot_replace_a_row_that_its_own_group_added(postgres, versions):
    group = arguments([(1, 99, 9, False, ["NULL"] * 5, version, version) for version in versions])
    script = f"SELECT place FROM linkseal_save({group}); SELECT version FROM linkseal_links;"
    assert run_in(postgres, "present", ["migrations/1.sql", "save.sql"], script) == [str(versions.index(2) + 1), "1"]


def test_the_owner_of_only_the_tables_still_adds_the_trigger(serve, postgres):
    await_ready(owner := serve(store__url=postgres.url, **MARGIN))
    owner.stop()
    postgres.sql("""DROP FUNCTION linkseal_wait, linkseal_save_tallied CASCADE; CREATE ROLE app LOGIN;
        GRANT ALL ON SCHEMA public TO app; GRANT ALL ON ALL TABLES IN SCHEMA public TO app;
        ALTER TABLE linkseal_revocations OWNER TO app""")
    await_ready(node := serve(store__url=postgres.url.replace("linkseal@", "app@"), **MARGIN))
    assert node.check(node.sign_in(node.issue())) == 200
    assert ("redeeming is slower" in node.log(), "costs a query" in node.log()) == (True, False)


@pytest.mark.parametrize(("seen", "count", "saves"), [("t", 7, True), ("t", 8, False), ("gone", 1, False)])
def test_one_statement_saves_only_if_every_tally_is_there(postgres, seen, count, saves):
    group = arguments([(1, 99, 9, False, ["NULL"] * 5, 1, "record")])
    script = f"""INSERT INTO linkseal_counters VALUES ('t', 7, 0);
        SELECT moved > 7 FROM linkseal_save_tallied({group}, '{{t,{seen}}}', '{{1,{count}}}', 't', 31, 1000);
        SELECT (SELECT count(*) FROM linkseal_links), count > 7 FROM linkseal_counters;"""
    assert run_in(postgres, "present", ["migrations/1.sql", "save.sql"], script) == (["t", "1|t"] if saves else ["0|f"])


@pytest.mark.parametrize("change", ["none", "the function is dropped", "transactions are serializable"])
def test_either_way_of_saving_spends_once_and_notices_a_loss(serve, postgres, change):
    await_ready(node := serve(store__url=postgres.url, **MARGIN))
    first, kept, *links = node.batch(22)
    node.sign_in(first)
    if change == "the function is dropped":
        postgres.sql("DROP FUNCTION linkseal_save_tallied")
    elif change == "transactions are serializable":
        postgres.configure("default_transaction_isolation", "serializable")
    with ThreadPoolExecutor(8) as pool:
        outcomes = list(pool.map(node.redeem, sorted(links * 4, key=lambda link: link["id"])))
    assert (outcomes.count("sign_in"), outcomes.count("used"), alarms(node)) == (20, 60, 0)
    assert ("redeeming is slower" in node.log()) == (change == "the function is dropped")
    postgres.sql("DELETE FROM linkseal_links; DELETE FROM linkseal_counters")
    assert [settled(lambda link=link: node.redeem(link)) for link in (first, kept)] == ["revoked"] * 2
