-- A setting's value is the tenant's, else its plan's, else the system's.

create or replace function herald.setting(p_tenant_id uuid, p_key text) returns jsonb
language plpgsql stable as $$
begin
    return coalesce(
        (select s.value from core_settings.tenant_settings s where s.tenant_id = p_tenant_id and s.key = p_key and s.is_overridden),
        (select s.value from core_settings.plan_settings s
         where s.key = p_key and s.plan_id = (select t.plan_id from herald.tenants t where t.id = p_tenant_id)),
        (select s.value from core_settings.system_settings s where s.key = p_key));
end $$;

create or replace function core_settings.get_tenant_setting(p_tenant_id uuid, p_key text) returns jsonb
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
begin
    perform herald.require_tenant(p_tenant_id);
    if not herald.is_admin() and exists (select from core_settings.system_settings s where s.key = p_key and not s.is_public) then
        perform herald.require_admin(format('read the setting "%s"', p_key));
    end if;
    return herald.setting(p_tenant_id, p_key);
end $$;
comment on function core_settings.get_tenant_setting is
'The value in effect for a tenant: its own, else its plan''s, else the system''s. NULL for an unknown key.';
grant execute on function core_settings.get_tenant_setting to herald_app, herald_admin;
