-- The message addressed to a user, with a verdict if they cannot be reached on its channel.
create or replace function herald.address_user(inout p_message herald.messages, p_profile herald.profiles, out p_verdict herald.verdict)
language plpgsql stable as $$
begin
    if p_profile.deleted_at is not null then
        p_verdict := ('user_deleted'::text, 'The user was deleted.'::text);
    elsif p_message.channel = 'webhook' then
        p_message.to_endpoint := true;
    elsif p_message.channel <> 'in_app' then
        if p_message.channel = 'email' then
            p_message.recipient := p_profile.email;
        elsif p_message.channel in ('sms', 'whatsapp') then
            p_message.recipient := p_profile.phone_masked;
            p_message.recipient_key := p_profile.phone_key;
            p_message.sealed_recipient := p_profile.phone_sealed;
        end if;
        if p_message.recipient is null then
            p_verdict := ('no_address'::text, format('The user has no address for %s.', p_message.channel));
        end if;
    end if;
end $$;

create or replace function core_notifications.send_notification(
    p_tenant_id uuid, p_user_id uuid, p_type text, p_title text, p_body text, p_data jsonb default null,
    p_action_url text default null, p_channels text[] default '{in_app}', p_template_code text default null,
    p_priority integer default null, p_entity_type text default null, p_entity_id text default null, p_rule_id text default null,
    p_fallback_channels text[] default null, p_scheduled_at timestamptz default null, p_expires_at timestamptz default null,
    p_idempotency_key text default null, p_action_label text default null, p_icon text default null, p_options jsonb default null
) returns uuid
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
    v_tenant    herald.tenants := herald.require_tenant(p_tenant_id);
    v_profile   herald.profiles := herald.profile(p_tenant_id, p_user_id);
    v_channels  text[] := array(select distinct herald.clean_channel(c) from unnest(coalesce(p_channels, '{in_app}')) c order by 1);
    v_options   jsonb := herald.clean_options(p_tenant_id, p_options, v_channels);
    v_sensitive boolean := false;
    v_id        uuid := herald.new_id();
    v_first     uuid;
    v_base      herald.messages;
    v_message   herald.messages;
    v_channel   text;
    v_addressed record;
begin
    if p_idempotency_key is not null then
        v_first := herald.repeated_request(p_tenant_id, p_idempotency_key, v_id, (p_user_id, p_type, p_title, p_body, p_data, p_action_url,
            v_channels, p_template_code, p_entity_type, p_entity_id, p_rule_id, p_fallback_channels, p_action_label, p_icon, p_options)::text);
        if v_first is not null then
            return v_first;
        end if;
    end if;
    if v_channels = '{}' then
        raise exception 'p_channels is empty' using errcode = 'HD001', hint = 'Name at least one channel.';
    end if;
    perform herald.check_json(p_data, 'p_data');
    v_base := herald.new_message(v_id, p_tenant_id, p_priority, p_scheduled_at, p_expires_at);
    v_base.notification_id := v_id;
    v_base.user_id := p_user_id;
    v_base.type := lower(herald.clean_text(p_type, 'p_type', 100, true));
    v_base.subject := herald.clean_text(p_title, 'p_title', 255, p_template_code is null);
    v_base.body := herald.clean_text(p_body, 'p_body', 100000, p_template_code is null);
    v_base.variables := p_data;
    v_base.options := jsonb_strip_nulls(jsonb_build_object('action_url', herald.clean_link(p_action_url, 'p_action_url'),
        'action_label', herald.clean_text(p_action_label, 'p_action_label', 255), 'icon', herald.clean_text(p_icon, 'p_icon', 2000),
        'entity_type', herald.clean_text(p_entity_type, 'p_entity_type', 100), 'entity_id', herald.clean_text(p_entity_id, 'p_entity_id', 255),
        'rule_id', herald.clean_text(p_rule_id, 'p_rule_id', 255), 'channels', v_channels, 'expires_at', p_expires_at));
    perform herald.clean_channel(c) from unnest(p_fallback_channels) c;
    if p_template_code is not null then
        v_sensitive := herald.code_is_sensitive(p_tenant_id, p_template_code);
    end if;

    foreach v_channel in array v_channels loop
        v_message := herald.notification_message(v_tenant, v_base, v_channel, p_template_code, v_profile.locale, v_options, v_sensitive);
        v_addressed := herald.address_user(v_message, v_profile);
        perform herald.submit(v_addressed.p_message, v_tenant.data_residency, v_addressed.p_verdict);
    end loop;
    return v_id;
end $$;
comment on function core_notifications.send_notification is
'Notifies a user on one or more channels, and returns the notification''s id. A channel with no template of p_template_code gets p_title and p_body. A webhook gets p_type as its type, and user_id, title, body and data under data. A user who cannot be reached is recorded, not raised.';
grant execute on function core_notifications.send_notification to herald_app, herald_admin;

create or replace function herald.put_in_inbox(p_message herald.messages) returns void
language plpgsql as $$
begin
    insert into herald.notifications (tenant_id, id, user_id, type, title, body, data, action_url, action_label, icon, channels,
        priority, entity_type, entity_id, rule_id, expires_at, created_at)
    select p_message.tenant_id, p_message.notification_id, p_message.user_id, p_message.type, p_message.subject, p_message.body,
        coalesce(p_message.variables, '{}'), o.action_url, o.action_label, o.icon, o.channels,
        p_message.priority, o.entity_type, o.entity_id, o.rule_id, o.expires_at, clock_timestamp()
    from jsonb_populate_record(null::herald.notifications, p_message.options) o
    on conflict do nothing;
end $$;
