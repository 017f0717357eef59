-- Quicker saving. A node of any version works with or without it, so this is no version of the schema.
-- It is added where `linkseal_save_tallied` is missing, so a change needs a new name for that.

-- A new body for the function of `migrations/1.sql`, which looks up all revocations at once, and adds all first uses
-- at once. Two groups cannot deadlock: each inserts and then updates, both in the order of the ids, and an update
-- never waits for an insert, whose row it cannot see.
CREATE OR REPLACE FUNCTION linkseal_save(
    ids bytea[], expiries bigint[], stamps bigint[], of_sessions boolean[], scopes bytea[],
    versions bigint[], keep_untils bigint[], records bytea[], deadline bigint
) RETURNS TABLE (place int, revoked boolean, stored bytea, floor bigint) LANGUAGE plpgsql AS $$
DECLARE
    stopped int[];
    added bytea[];
    unclaimed bytea[];
    late boolean := false;
BEGIN
    floor := linkseal_enter(false);
    stopped := ARRAY(
        SELECT (n + 4) / 5 FROM linkseal_revocations r, unnest(array_positions(scopes, r.scope)) n
        WHERE r.scope = ANY (scopes)
            AND stamps[(n + 4) / 5] <= CASE WHEN of_sessions[(n + 4) / 5] THEN r.sessions_until ELSE r.links_until END
    );
    WITH inserted AS (
        INSERT INTO linkseal_links SELECT id, 1, keep_until, record
        FROM unnest(ids, expiries, versions, keep_untils, records)
            WITH ORDINALITY AS asked(id, expiry, version, keep_until, record, n)
        WHERE version = 1 AND expiry > floor / 1000000 AND n <> ALL (stopped) ORDER BY n
        ON CONFLICT DO NOTHING RETURNING id
    )
    SELECT ARRAY(TABLE inserted) INTO added;
    unclaimed := added;
    FOR i IN 1 .. cardinality(ids) LOOP
        EXIT WHEN cardinality(added) = cardinality(ids);
        late := extract(epoch FROM clock_timestamp()) * 1000000 > deadline;
        EXIT WHEN late;
        revoked := i = ANY (stopped);
        IF NOT revoked AND versions[i] > 1 THEN
            -- Its sender cannot have read a row that was added just now.
            UPDATE linkseal_links SET version = versions[i], keep_until = keep_untils[i], record = records[i]
            WHERE id = ids[i] AND version = versions[i] - 1 AND id <> ALL (added);
            CONTINUE WHEN FOUND;
        ELSIF NOT revoked AND expiries[i] > floor / 1000000 AND ids[i] = ANY (unclaimed) THEN
            -- Of several requests for one id, the first is the one that was added.
            unclaimed := array_remove(unclaimed, ids[i]);
            CONTINUE;
        END IF;
        place := i;
        stored := (SELECT record FROM linkseal_links WHERE id = ids[i]);
        RETURN NEXT;
    END LOOP;
    -- After a hang, the people who asked have long been told to try again, and must not find their links spent.
    IF late OR extract(epoch FROM clock_timestamp()) * 1000000 > deadline THEN
        RAISE EXCEPTION 'the write came too late';
    END IF;
END $$;

-- A whole transaction of saves as one statement, whose plans the server keeps even behind a pooler. It does what
-- `begin` in `db.rs`, `Seen::guard`, `linkseal_save` and `Seen::commit_with` do. Its last row has no place, and holds
-- the tally's new count if that moved. Where the guard would fail, it does nothing and returns no row.
--
-- A statement cannot set its own `statement_timeout`, so it is bounded by `lock_timeout` and the deadline.
CREATE OR REPLACE FUNCTION linkseal_save_tallied(
    ids bytea[], expiries bigint[], stamps bigint[], of_sessions boolean[], scopes bytea[],
    versions bigint[], keep_untils bigint[], records bytea[], deadline bigint,
    seen_ids bytea[], seen_counts bigint[], tally bytea, kept_days bigint, timeout_ms bigint
) RETURNS TABLE (place int, revoked boolean, stored bytea, floor bigint, moved bigint) LANGUAGE plpgsql
SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE
    setting text;
    stamp bigint := 0;
BEGIN
    IF pg_is_in_recovery() OR current_setting('transaction_isolation') <> 'read committed' THEN
        RETURN;
    END IF;
    setting := set_config('synchronous_commit', 'on', true);
    setting := set_config('lock_timeout', timeout_ms::text, true);
    FOR i IN 1 .. cardinality(seen_ids) LOOP
        PERFORM FROM linkseal_counters WHERE id = seen_ids[i] AND count >= seen_counts[i];
        IF NOT FOUND THEN
            RETURN;
        END IF;
        stamp := greatest(stamp, seen_counts[i]);
    END LOOP;
    RETURN QUERY SELECT *, NULL::bigint
        FROM linkseal_save(ids, expiries, stamps, of_sessions, scopes, versions, keep_untils, records, deadline);
    IF txid_current_if_assigned() IS NOT NULL THEN
        stamp := greatest((extract(epoch FROM clock_timestamp()) * 1000000)::bigint, stamp + 1);
        INSERT INTO linkseal_counters AS old VALUES (tally, stamp, (stamp / 1000000 / 86400 + kept_days) * 86400)
        ON CONFLICT (id) DO UPDATE
        SET count = greatest(old.count + 1, excluded.count), until = greatest(old.until, excluded.until)
        RETURNING count INTO moved;
    END IF;
    RETURN NEXT;
END $$;
