create or replace function core_notifications.run_maintenance() returns jsonb
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '200ms' set jit = off as $$
declare
    c_batch      constant integer := 2000;
    -- Each digest is a subtransaction, and more than 64 slow the whole server.
    c_digests    constant integer := 50;
    v_digests    integer;
    v_receipts   integer;
    v_job        herald.jobs;
    v_expired    integer := 0;
    v_keys       integer;
    v_partitions integer := 0;
begin
    if not pg_try_advisory_xact_lock(hashtextextended('pgherald maintenance', 0)) then
        return '{"more": false, "busy": true}'::jsonb;
    end if;
    v_digests := herald.send_digests(c_digests);
    v_receipts := herald.match_early_receipts(c_batch);
    -- A function in the select list would run before its row is locked.
    for v_job in select * from herald.jobs j where j.status = 'queued' and j.expires_at <= now() limit c_batch for update skip locked loop
        perform herald.expire(v_job);
        v_expired := v_expired + 1;
    end loop;

    delete from herald.idempotency_keys k where k.ctid = any (array(
        select o.ctid from herald.idempotency_keys o where o.expires_at <= now() limit c_batch for update skip locked));
    get diagnostics v_keys = row_count;

    begin
        v_partitions := herald.add_partitions();
    exception when lock_not_available then
        null; -- The next run tries again, and the default partition takes rows meanwhile.
    end;
    return jsonb_build_object('more', c_batch in (v_expired, v_keys, v_receipts) or v_partitions > 0 or v_digests > 0,
        'digests_sent', v_digests, 'messages_expired', v_expired,
        'idempotency_keys_deleted', v_keys, 'partitions_created', v_partitions);
end $$;
comment on function core_notifications.run_maintenance is
'Does one bounded step of upkeep. Call it again while the result''s "more" is true. Relays call it by themselves.';
grant execute on function core_notifications.run_maintenance to herald_admin, herald_relay;
