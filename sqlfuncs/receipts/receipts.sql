-- Receipts repeat, come in any order, and can beat our own result.

-- A status gives way only to a higher one, so the order of receipts does not matter.
create or replace function herald.status_rank(p_status text) returns integer
language sql immutable as $$
    select array_position('{sent,failed,delivered,bounced,read}'::text[], p_status)
$$;

create or replace function herald.may_touch(p_receipt herald.receipt, p_message herald.messages) returns boolean
language plpgsql stable as $$
begin
    if p_message.id is null or p_message.channel = 'in_app'
        or p_message.channel <> (select c.channel from herald.channels c where c.id = p_receipt.channel_id) then
        return false;
    end if;
    if p_receipt.tenant_id is not null then
        return p_message.tenant_id = p_receipt.tenant_id;
    end if;
    -- The platform's provider sent it, or is one that may have.
    return exists (select from herald.results r where r.id = p_message.id and r.channel_id = p_receipt.channel_id)
        or exists (select from herald.route(p_message.tenant_id, p_message.route) c where c.tenant_id is null);
end $$;

-- A receipt shows that an attempt arrived, whatever we have heard of it.
create or replace function herald.settle_by_receipt(p_id uuid, p_receipt herald.receipt) returns void
language plpgsql as $$
declare
    v_job herald.jobs;
begin
    select * into v_job from herald.jobs j where j.id = p_id and j.attempt > 0 for update;
    if found then
        perform herald.settle(v_job, 'sent', null,
            (p_id, v_job.attempt, 'sent', p_receipt.channel_id, p_receipt.source, p_receipt.provider_id, null, null, null, null, null)::herald.report);
    end if;
end $$;

-- Returns whether the status changed.
create or replace function herald.advance_result(p_result herald.results, p_receipt herald.receipt, p_detail text) returns boolean
language plpgsql as $$
declare
    v_moves  boolean := coalesce(herald.status_rank(p_receipt.status) > herald.status_rank(p_result.status), false);
    v_failed boolean := p_receipt.status in ('failed', 'bounced');
begin
    update herald.results r
    set status = case when v_moves then p_receipt.status else r.status end,
        reason = case when not v_moves then r.reason when p_receipt.status = 'bounced' then 'invalid_recipient' when v_failed then 'rejected' end,
        detail = case when not v_moves then r.detail when v_failed then p_detail end,
        failed_at = case when not v_moves then r.failed_at when v_failed then p_receipt.at end,
        provider_message_id = coalesce(r.provider_message_id, p_receipt.provider_id),
        delivered_at = least(r.delivered_at, case when p_receipt.status in ('delivered', 'read') then p_receipt.at end),
        read_at = least(r.read_at, case when p_receipt.status = 'read' then p_receipt.at end),
        opened_at = least(r.opened_at, case when p_receipt.status in ('opened', 'clicked') then p_receipt.at end),
        clicked_at = least(r.clicked_at, case when p_receipt.status = 'clicked' then p_receipt.at end)
    where r.id = p_result.id;
    return v_moves;
end $$;

create or replace function herald.apply_receipt(p_message herald.messages, p_receipt herald.receipt) returns void
language plpgsql as $$
declare
    v_message herald.messages := p_message;
    v_of_copy boolean := coalesce(p_message.channel = 'email' and p_receipt.email <> p_message.recipient, false);
    v_detail  text := concat(p_receipt.source, ' reports: ', p_receipt.status, case when v_of_copy then ', for the copy to ' || p_receipt.email end,
        ' (' || p_receipt.detail || ')', '.');
    v_result  herald.results;
    v_moved   boolean := false;
begin
    perform herald.settle_by_receipt(p_message.id, p_receipt);
    select * into v_result from herald.results r where r.id = p_message.id for no key update;
    if exists (select from herald.events e where e.id = p_message.id and e.event = 'receipt' and e.detail = v_detail) then
        return;
    end if;
    perform herald.add_event(p_message.id, p_message.tenant_id, null, 'receipt', v_detail);
    if v_result.id is null or v_result.attempt = 0 then
        return;
    elsif v_of_copy then
        v_message.recipient := p_receipt.email;
    else
        v_moved := herald.advance_result(v_result, p_receipt, v_detail);
    end if;

    if p_receipt.status = 'complained' then
        perform herald.retire_recipient(v_message, 'complaint', v_detail, null, null);
    elsif p_receipt.status = 'bounced' then
        perform herald.retire_recipient(v_message, 'bounce', v_detail, case when p_receipt.sender_only then p_receipt.channel_id end, p_receipt.at);
    end if;
    if v_moved or (p_receipt.status = 'complained' and not v_of_copy) then
        perform herald.announce(p_message, p_receipt.status);
    end if;
    if v_moved and p_receipt.status in ('failed', 'bounced') and p_message.notification_id is not null then
        perform herald.fall_back(p_message.notification_id);
    end if;
end $$;

-- Applies a receipt, and returns whether it found a message that it may touch.
create or replace function herald.match_receipt(p_receipt herald.receipt) returns boolean
language plpgsql as $$
declare
    v_message herald.messages := herald.envelope(coalesce(p_receipt.message_id, (
        select r.id from herald.results r
        where r.provider_message_id = p_receipt.provider_id and coalesce(r.tenant_id = p_receipt.tenant_id, r.channel_id = p_receipt.channel_id)
        order by r.id desc limit 1)));
begin
    if not herald.may_touch(p_receipt, v_message) then
        return false;
    end if;
    perform herald.apply_receipt(v_message, p_receipt);
    return true;
end $$;

create or replace function herald.take_receipt(p_receipt herald.receipt) returns boolean
language plpgsql as $$
declare
    v_receipt herald.receipt := p_receipt;
begin
    v_receipt.at := least(p_receipt.at, clock_timestamp());
    v_receipt.email := herald.as_email(p_receipt.email);
    v_receipt.detail := left(herald.trimmed(p_receipt.detail), 500);
    v_receipt.provider_id := left(herald.trimmed(p_receipt.provider_id), 255);
    if herald.match_receipt(v_receipt) then
        return true;
    elsif v_receipt.message_id is null and v_receipt.provider_id is not null then
        insert into herald.early_receipts (tenant_id, provider_id, receipt) values (v_receipt.tenant_id, v_receipt.provider_id, v_receipt);
    end if;
    return false;
end $$;

-- Applies early receipts whose result has come, and returns how many. After a day, none will.
create or replace function herald.match_early_receipts(p_limit integer) returns integer
language plpgsql as $$
declare
    v_early herald.early_receipts;
    v_count integer := 0;
begin
    for v_early in
        select * from herald.early_receipts e
        where e.received_at < now() - interval '1 day' or exists (
            select from herald.results r
            where r.provider_message_id = e.provider_id and coalesce(r.tenant_id = e.tenant_id, r.channel_id = (e.receipt).channel_id))
        order by e.id limit p_limit
    loop
        perform herald.match_receipt(v_early.receipt);
        delete from herald.early_receipts e where e.id = v_early.id;
        v_count := v_count + 1;
    end loop;
    return v_count;
end $$;

-- For a callback that the relay has verified with the channel's secret.
create or replace function herald.store_receipt(
    p_channel_id uuid, p_message_id uuid, p_provider_id text, p_status text, p_email text, p_sender_only boolean, p_detail text, p_at timestamptz
) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
begin
    perform herald.take_receipt((p_message_id, p_provider_id, p_status, p_email, p_sender_only, p_detail, p_at, c.tenant_id, c.id, c.provider)::herald.receipt)
    from herald.channels c where c.id = p_channel_id;
end $$;
grant execute on function herald.store_receipt to herald_relay;

create or replace function core_notifications.record_receipt(
    p_tenant_id uuid, p_message_id uuid, p_status text, p_provider_message_id text default null, p_detail text default null,
    p_at timestamptz default null, p_source text default null
) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
declare
    v_status text := lower(herald.clean_text(p_status, 'p_status', 50, true));
begin
    perform herald.require_tenant(p_tenant_id);
    if v_status not in ('sent', 'deferred', 'delivered', 'read', 'failed', 'bounced', 'complained', 'opened', 'clicked') then
        raise exception 'p_status: "%" is not a receipt''s status', v_status
            using errcode = 'HD001', hint = 'Use sent, deferred, delivered, read, failed, bounced, complained, opened or clicked.';
    elsif p_message_id is null and herald.trimmed(p_provider_message_id) is null then
        raise exception 'p_message_id is NULL' using errcode = 'HD001', hint = 'Pass it, or p_provider_message_id.';
    end if;
    return herald.take_receipt((p_message_id, p_provider_message_id, v_status, null, false, p_detail, p_at, p_tenant_id, null,
        coalesce(herald.clean_text(p_source, 'p_source', 50), 'application'))::herald.receipt);
end $$;
comment on function core_notifications.record_receipt is
'Records what you learned elsewhere of a message: sent, deferred, delivered, read, failed, bounced, complained, opened or clicked. bounced and complained suppress the address; use failed for a soft bounce. Returns whether the message was found. A provider''s id that is not yet known is kept for a day.';
grant execute on function core_notifications.record_receipt to herald_app, herald_admin;
