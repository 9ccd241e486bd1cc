-- A provider that keeps failing is paused. When the pause ends, one message probes it, and one success ends it for good.

create or replace function herald.pause_length(p_tenant_id uuid, p_probes integer) returns interval
language sql as $$
    select greatest(herald.backoff(p_tenant_id, p_probes + 1, 2, 'notifications.pause_max_seconds'), '100 ms')
$$;

-- The caller holds the lock on the channel's state.
create or replace function herald.start_probe(p_channel herald.channels) returns void
language plpgsql as $$
begin
    update herald.channel_states s set probes = s.probes + 1, paused_until = clock_timestamp() + herald.pause_length(p_channel.tenant_id, s.probes + 1)
    where s.channel_id = p_channel.id;
end $$;

create or replace function herald.end_pause(p_channel_id uuid) returns void
language plpgsql as $$
begin
    update herald.channel_states s set failures = 0, last_failed = null, last_error = null, paused_since = null, paused_until = null, probes = 0
    where s.channel_id = (select o.channel_id from herald.channel_states o
                          where o.channel_id = p_channel_id and o.failures > 0 for no key update skip locked);
end $$;

-- A message that fails again and again counts once, since the fault may be its own.
create or replace function herald.count_failures(p_channel_id uuid, p_ids uuid[], p_error text) returns void
language plpgsql as $$
declare
    v_tenant_id uuid := (select c.tenant_id from herald.channels c where c.id = p_channel_id);
    v_most      integer := herald.setting(v_tenant_id, 'notifications.pause_after_failures')::integer;
begin
    update herald.channel_states s
    set failures = s.failures + cardinality(array_remove(p_ids, s.last_failed)), last_failed = p_ids[1], last_error = p_error
    where s.channel_id = p_channel_id;
    update herald.channel_states s set paused_since = now(), paused_until = clock_timestamp() + herald.pause_length(v_tenant_id, 0)
    where s.channel_id = p_channel_id and s.paused_until is null and s.failures >= v_most and v_most > 0;
end $$;

-- Draws from a batch of reports what they say of their providers. Channels are locked in order of id.
create or replace function herald.note_health(p_ids uuid[], p_classes text[], p_channel_ids uuid[], p_codes text[], p_narrow boolean[]) returns void
language plpgsql as $$
declare
    v_row record;
begin
    for v_row in
        select r.channel_id, bool_or(r.class = 'sent') as works, array_agg(r.id) as ids, max(concat_ws(' ', r.class, nullif(r.code, ''))) as error
        from unnest(p_ids, p_classes, p_channel_ids, p_codes, p_narrow) r (id, class, channel_id, code, narrow)
        where r.class in ('sent', 'retry', 'unknown', 'config') and r.narrow is not true and r.channel_id is not null
        group by r.channel_id order by r.channel_id
    loop
        if v_row.works then
            perform herald.end_pause(v_row.channel_id);
        else
            perform herald.count_failures(v_row.channel_id, v_row.ids, v_row.error);
        end if;
    end loop;
end $$;

-- Marks a job whose last attempt may have arrived through a channel.
create or replace function herald.doubt(p_job herald.jobs, p_channel_id uuid) returns void
language plpgsql as $$
begin
    update herald.jobs j
    set screened = true, doubted_channel = p_channel_id, doubted_until = clock_timestamp()
        + herald.setting(j.tenant_id, 'notifications.failover_wait_seconds')::double precision * interval '1 s'
    where j.id = p_job.id;
end $$;

-- Another provider could not tell a repeat from a new message, and meanwhile a receipt may settle the doubt.
create or replace function herald.doubt_hold(p_job herald.jobs) returns herald.hold
language plpgsql as $$
begin
    if p_job.doubted_until > clock_timestamp() and p_job.doubted_channel <> (select c.id from herald.route(p_job.tenant_id, p_job.route) c) then
        return (p_job.doubted_until, 'awaiting_receipt', format('The last attempt may have arrived, so no other provider is tried before %s.',
            herald.time_text(p_job.doubted_until)))::herald.hold;
    end if;
    return null;
end $$;

-- A tenant's providers, or with no context every one for the roles that watch them all.
create or replace function herald.provider_figures()
returns table (
    id uuid, tenant_id uuid, channel text, provider text, name text, rank integer, is_active boolean, is_paused boolean,
    paused_since timestamptz, next_probe_at timestamptz, failures integer, last_error text
)
language plpgsql stable security definer set search_path = pg_catalog, pg_temp set plan_cache_mode = force_custom_plan as $$
declare
    v_tenant_id uuid := herald.current_tenant();
    v_sees_all  boolean := v_tenant_id is null and (herald.is_admin()
        or pg_has_role(herald.caller(), 'herald_monitor', 'usage') or pg_has_role(herald.caller(), 'herald_relay', 'usage'));
begin
    return query
    select c.id, c.tenant_id, c.channel, c.provider, c.name, c.rank, c.is_active, s.paused_until is not null,
           s.paused_since, s.paused_until, s.failures, s.last_error
    from herald.channels c join herald.channel_states s on s.channel_id = c.id
    where v_sees_all or c.tenant_id = v_tenant_id;
end $$;
grant execute on function herald.provider_figures to herald_app, herald_admin, herald_monitor, herald_relay;

create or replace function herald.paused_providers() returns table (provider text, paused bigint)
language sql stable security definer set search_path = pg_catalog, pg_temp as $$
    select c.provider, count(*) from herald.channel_states s join herald.channels c on c.id = s.channel_id
    where s.paused_until is not null and c.is_active group by c.provider
$$;
grant execute on function herald.paused_providers to herald_relay;
