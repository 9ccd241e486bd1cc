-- What follows from an attempt's outcome.

-- The gap before the next attempt, after p_count earlier ones of its kind, a fifth either way at random.
create or replace function herald.backoff(p_tenant_id uuid, p_count integer, p_factor double precision, p_max_setting text) returns interval
language plpgsql as $$
begin
    return interval '1 s' * (0.8 + 0.4 * random()) * least(
        herald.setting(p_tenant_id, 'notifications.retry_base_seconds')::double precision * p_factor ^ least(p_count - 1, 100),
        herald.setting(p_tenant_id, p_max_setting)::double precision);
end $$;

create or replace function herald.max_attempts(p_job herald.jobs, p_channel_id uuid) returns integer
language plpgsql stable as $$
begin
    return coalesce(
        (select m.max_attempts from herald.messages m where m.id = p_job.id),
        (select (c.config -> 'retry_count')::integer + 1 from herald.channels c where c.id = p_channel_id),
        herald.setting(p_job.tenant_id, 'notifications.max_attempts')::integer);
end $$;

create or replace function herald.describe_report(p_report herald.report) returns text
language sql immutable as $$
    select format('Attempt %s through %s %s: %s', p_report.attempt, p_report.provider,
        case p_report.class
            when 'sent' then 'was accepted' when 'unknown' then 'got no answer, and may have arrived'
            when 'throttled' then 'was throttled' when 'config' then 'failed over the channel''s set-up'
            when 'retry' then 'failed' else 'was refused' end,
        concat_ws(' ', p_report.code, left(p_report.reply, 1000)))
$$;

create or replace function herald.record_failure(p_job herald.jobs, p_report herald.report) returns void
language plpgsql as $$
declare
    v_job    herald.jobs := p_job;
    v_detail text := herald.describe_report(p_report);
    v_reason text;
    v_gap    interval;
begin
    if p_report.class = 'permanent' then
        perform herald.settle(v_job, 'failed', ('rejected', v_detail), p_report);
        return;
    elsif p_report.class = 'dead' then
        perform herald.settle(v_job, 'bounced', ('invalid_recipient', v_detail), p_report);
        return;
    end if;
    perform herald.add_event(v_job.id, v_job.tenant_id, v_job.attempt, p_report.class, v_detail);
    if p_report.class = 'unknown' then
        perform herald.doubt(v_job, p_report.channel_id);
    end if;

    if p_report.class in ('throttled', 'config') then
        v_job.excused := v_job.excused + 1;
        v_reason := case p_report.class when 'config' then 'provider_misconfigured' else 'throttled' end;
        v_gap := coalesce(p_report.retry_after * (1 + 0.1 * random()),
            greatest(herald.backoff(v_job.tenant_id, v_job.excused, 2, 'notifications.hold_max_seconds'), '100 ms'));
    elsif v_job.attempt - v_job.excused >= herald.max_attempts(v_job, p_report.channel_id) then
        perform herald.settle(v_job, 'failed', ('attempts_exhausted', v_detail), p_report);
        return;
    else
        v_reason := 'retrying';
        v_gap := greatest(p_report.retry_after, herald.backoff(v_job.tenant_id, v_job.attempt - v_job.excused,
            herald.setting(v_job.tenant_id, 'notifications.retry_factor')::double precision, 'notifications.retry_max_seconds'));
    end if;
    perform herald.requeue(v_job, clock_timestamp() + v_gap, (v_reason, v_detail));
end $$;

-- A report that comes after its job was taken over changes nothing, but is kept.
-- One that is repeated because the reply to the first was lost is dropped.
create or replace function herald.record_late(p_report herald.report) returns void
language plpgsql as $$
begin
    -- A receipt may have settled this very attempt, without the provider's reply.
    update herald.results r
    set provider = p_report.provider, channel_id = p_report.channel_id, reply_code = p_report.code, reply = p_report.reply,
        provider_message_id = coalesce(p_report.provider_id, r.provider_message_id)
    where p_report.class = 'sent' and r.id = p_report.id and r.attempt = p_report.attempt and r.sent_at is not null and r.reply is null;
    perform herald.add_event(m.id, m.tenant_id, p_report.attempt, 'late_result', herald.describe_report(p_report))
    from herald.messages m
    where m.id = p_report.id and p_report.class <> 'released'
        and not exists (select from herald.results r where r.id = m.id and r.attempt = p_report.attempt and r.provider is not null)
        and not exists (select from herald.events e where e.id = m.id and e.attempt = p_report.attempt and e.event in (p_report.class, 'late_result'));
end $$;

create or replace function herald.record_one(p_relay_id integer, p_report herald.report) returns void
language plpgsql as $$
declare
    v_job herald.jobs;
begin
    -- A success counts even after a rescue, as long as no newer attempt has begun.
    select * into v_job from herald.jobs j
    where j.id = p_report.id and j.attempt = p_report.attempt and (j.relay_id = p_relay_id or p_report.class = 'sent')
    for update;
    if not found then
        perform herald.record_late(p_report);
    elsif p_report.class = 'sent' then
        perform herald.settle(v_job, 'sent', null, p_report);
    elsif p_report.class = 'released' then
        perform herald.release(v_job);
    else
        perform herald.record_failure(v_job, p_report);
    end if;
end $$;

-- Records a batch of reports. Plain successes, which are nearly all, are settled in one statement.
-- The class 'released' hands back a job that was never started.
create or replace function herald.record(
    p_relay_id integer, p_ids uuid[], p_attempts integer[], p_classes text[], p_channel_ids uuid[], p_providers text[],
    p_provider_ids text[], p_codes text[], p_replies text[], p_retry_after_ms bigint[], p_narrow boolean[], p_dead_since timestamptz[]
) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp
set plan_cache_mode = force_generic_plan set enable_seqscan = off set enable_bitmapscan = off
set enable_hashjoin = off set enable_mergejoin = off set enable_memoize = off set jit = off as $$
declare
    v_now     timestamptz := clock_timestamp();
    v_settled uuid[];
begin
    -- OFFSET 0 forces one index probe per report, even if the queue was analysed while empty.
    with matched as materialized (
        select j.*, r.channel_id, r.provider, r.provider_id, r.code, r.reply
        from unnest(p_ids, p_attempts, p_classes, p_channel_ids, p_providers, p_provider_ids, p_codes, p_replies)
                r (id, attempt, class, channel_id, provider, provider_id, code, reply),
            lateral (select j.ctid as place, j.id, j.tenant_id, j.created_at, j.attempt, j.excused from herald.jobs j
                     where j.id = r.id and j.attempt = r.attempt and not j.is_sealed offset 0) j
        where r.class = 'sent'
    ), deleted as (
        -- The attempt is tested again, since a claim may commit while this waits for the row.
        delete from herald.jobs j
        where j.ctid = any (array(select m.place from matched m)) and ((j.id, j.attempt) in (select m.id, m.attempt from matched m)) is true
        returning j.id
    ), done as (
        select * from matched m where (m.id in (select d.id from deleted d)) is true
    ), written as (
        insert into herald.results (id, tenant_id, created_at, finished_at, attempt, excused, status,
            channel_id, provider, provider_message_id, reply_code, reply, sent_at)
        select d.id, d.tenant_id, d.created_at, v_now, d.attempt, d.excused, 'sent',
               d.channel_id, d.provider, nullif(d.provider_id, ''), nullif(d.code, ''), nullif(d.reply, ''), v_now
        from done d)
    select coalesce(array_agg(d.id), '{}') into v_settled from deleted d;

    if cardinality(v_settled) < cardinality(p_ids) then
        perform herald.record_one(p_relay_id, (r.id, r.attempt, r.class, r.channel_id, r.provider,
            nullif(r.provider_id, ''), nullif(r.code, ''), nullif(r.reply, ''), nullif(r.retry_after_ms, 0) * interval '1 ms',
            r.narrow, r.dead_since))
        from unnest(p_ids, p_attempts, p_classes, p_channel_ids, p_providers, p_provider_ids, p_codes, p_replies, p_retry_after_ms, p_narrow, p_dead_since)
            r (id, attempt, class, channel_id, provider, provider_id, code, reply, retry_after_ms, narrow, dead_since)
        where r.class <> 'sent' or r.id not in (select unnest(v_settled))
        -- Two relays then lock notifications' fallbacks in the same order.
        order by r.id;
    end if;
    if cardinality(v_settled) < cardinality(p_ids)
        or exists (select from herald.channel_states s where s.failures > 0 and s.channel_id = any (p_channel_ids)) then
        perform herald.note_health(p_ids, p_classes, p_channel_ids, p_codes, p_narrow);
    end if;
end $$;
grant execute on function herald.record to herald_relay;
