-- What a notification says on each of its channels.

-- All channels get the same variables, so one sensitive template makes them secret on every one.
-- Refuses a code that no channel has, which would otherwise pass for a wish to send the literal words.
create or replace function herald.code_is_sensitive(p_tenant_id uuid, p_code text) returns boolean
language plpgsql stable as $$
declare
    v_code      text := lower(herald.trimmed(p_code));
    v_sensitive boolean;
begin
    select bool_or(t.is_sensitive) into v_sensitive from herald.templates t
    where t.code = v_code and (t.tenant_id = p_tenant_id or t.tenant_id is null);
    if v_sensitive is null then
        perform herald.fail_no_template(p_code, 'any channel');
    end if;
    return v_sensitive;
end $$;

-- The message with the notification's own title and body, in its channel's form.
create or replace function herald.with_notification_words(p_message herald.messages, p_link text) returns herald.messages
language plpgsql stable as $$
declare
    v_message herald.messages := p_message;
begin
    if p_message.channel = 'email' then
        v_message.body := concat_ws(E'\n\n', p_message.body, p_link);
    elsif p_message.channel = 'webhook' then
        v_message.subject := p_message.type;
        v_message.body := null;
        v_message.variables := jsonb_build_object('notification_id', p_message.notification_id, 'user_id', p_message.user_id,
            'title', p_message.subject, 'body', p_message.body, 'data', coalesce(p_message.variables, '{}'), 'action_url', p_link);
    end if;
    return v_message;
end $$;

-- One channel's message, not yet addressed. The options of p_base are the inbox's columns.
create or replace function herald.notification_message(
    p_tenant herald.tenants, p_base herald.messages, p_channel text, p_code text, p_locale text, p_options jsonb, p_sensitive_code boolean
) returns herald.messages
language plpgsql as $$
declare
    v_message  herald.messages := p_base;
    v_rendered herald.rendered;
begin
    v_message.id := herald.new_id();
    v_message.channel := p_channel;
    v_message.route := p_channel;
    v_message.options := case when p_channel = 'in_app' then p_base.options end;
    v_message := herald.with_options(v_message, p_options);

    if p_code is not null then
        v_rendered := herald.render_message(p_tenant, p_code, p_channel, p_locale, p_base.variables);
    end if;
    if v_rendered.template_id is not null then
        v_message.subject := coalesce(herald.trimmed(v_rendered.subject), p_base.subject, case when p_channel <> 'email' then p_base.type end);
        v_message := herald.with_template(v_message, p_code, v_rendered);
    elsif p_base.subject is null or p_base.body is null then
        perform herald.fail_no_template(p_code, p_channel);
    else
        v_message := herald.with_notification_words(v_message, p_base.options ->> 'action_url');
    end if;

    if p_channel <> 'in_app' then
        return case when p_sensitive_code or p_options -> 'sensitive' = 'true' then herald.sealed(v_message) else v_message end;
    elsif v_rendered.is_sensitive or p_options -> 'sensitive' = 'true' then
        raise exception 'p_channels: sensitive content cannot go to in_app, since the inbox is stored in clear'
            using errcode = 'HD001', hint = 'Leave in_app out, or send the inbox a notification of its own.';
    elsif p_sensitive_code then
        v_message.variables := null;
        v_message.options := v_message.options - 'action_url';
    end if;
    return v_message;
end $$;
