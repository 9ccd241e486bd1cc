-- Refuses an unknown key, and a value that the setting cannot hold.
create or replace function herald.check_setting(p_key text, p_value jsonb) returns core_settings.system_settings
language plpgsql stable as $$
declare
    v_setting core_settings.system_settings;
begin
    select * into v_setting from core_settings.system_settings s where s.key = p_key;
    if not found then
        raise exception 'p_key: there is no setting "%"', left(p_key, 100)
            using errcode = 'HD002', hint = 'The keys are in core_settings.system_settings.';
    end if;
    if v_setting.data_type in ('string', 'number', 'boolean', 'array') and jsonb_typeof(p_value) <> v_setting.data_type then
        raise exception 'p_value: "%" takes a %, not a %', p_key, v_setting.data_type, jsonb_typeof(p_value)
            using errcode = 'HD001', hint = 'The value is JSON: 5, true, "text" or [...].';
    end if;
    if herald.broken_rule(p_value, v_setting.validation_rules) is not null then
        raise exception 'p_value for "%" %', p_key, herald.broken_rule(p_value, v_setting.validation_rules)
            using errcode = 'HD001', hint = concat(v_setting.description || ' ', 'Its rules are ', v_setting.validation_rules, '.');
    end if;
    return v_setting;
end $$;

create or replace function core_settings.set_system_setting(p_key text, p_value jsonb) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
    perform herald.require_admin('change a system setting');
    perform herald.check_setting(p_key, p_value);
    update core_settings.system_settings s set value = coalesce(p_value, s.default_value), updated_at = now() where s.key = p_key;
end $$;
comment on function core_settings.set_system_setting is 'Sets the value for every tenant that has none of its own or from its plan. NULL restores the default.';
grant execute on function core_settings.set_system_setting to herald_admin;

create or replace function core_settings.set_plan_setting(p_plan_id uuid, p_key text, p_value jsonb) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
    perform herald.require_admin('change a plan''s setting');
    if p_plan_id is null then
        raise exception 'p_plan_id is NULL' using errcode = 'HD001', hint = 'Pass the plan''s id, or use set_system_setting.';
    end if;
    perform herald.check_setting(p_key, p_value);
    if p_value is null then
        delete from core_settings.plan_settings s where s.plan_id = p_plan_id and s.key = p_key;
    else
        insert into core_settings.plan_settings (plan_id, key, value) values (p_plan_id, p_key, p_value)
        on conflict (plan_id, key) do update set value = excluded.value, updated_at = now();
    end if;
end $$;
comment on function core_settings.set_plan_setting is 'Sets the value for a plan''s tenants. NULL removes it.';
grant execute on function core_settings.set_plan_setting to herald_admin;

create or replace function core_settings.set_tenant_setting(p_tenant_id uuid, p_key text, p_value jsonb) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
    perform herald.require_tenant(p_tenant_id);
    if not (herald.check_setting(p_key, p_value)).tenant_editable then
        perform herald.require_admin(format('change "%s"', p_key));
    end if;
    if p_value is null then
        delete from core_settings.tenant_settings s where s.tenant_id = p_tenant_id and s.key = p_key;
    else
        insert into core_settings.tenant_settings (tenant_id, key, value) values (p_tenant_id, p_key, p_value)
        on conflict (tenant_id, key) do update set value = excluded.value, is_overridden = true, updated_at = now();
    end if;
end $$;
comment on function core_settings.set_tenant_setting is
'Sets a tenant''s own value. NULL removes it. Only an admin changes a setting that is not tenant_editable.';
grant execute on function core_settings.set_tenant_setting to herald_app, herald_admin;

-- Ships a setting. A later release changes only its default_value, never what a DBA may have changed.
create or replace function herald.define_setting(
    p_key text, p_value jsonb, p_tenant_editable boolean, p_rules jsonb, p_description text
) returns void
language sql as $$
    insert into core_settings.system_settings as s
        (key, value, default_value, data_type, category, description, is_public, tenant_editable, validation_rules)
    values (p_key, p_value, p_value, replace(jsonb_typeof(p_value), 'object', 'json'), split_part(p_key, '.', 1),
            p_description, true, p_tenant_editable, p_rules)
    on conflict (key) do update set default_value = excluded.default_value
    where s.default_value is distinct from excluded.default_value
$$;
