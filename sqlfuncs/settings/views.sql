select herald.set_policy('core_settings.system_settings', 'app_reads',
    'for select to herald_app using (is_public and (select herald.current_tenant()) is not null)');
select herald.set_policy('core_settings.system_settings', 'admin_reads', 'for select to herald_admin using (true)');
grant select on core_settings.system_settings to herald_app, herald_admin;
comment on table core_settings.system_settings is 'Every setting, with its type, its rules and its system-wide value.';

select herald.set_policy('core_settings.plan_settings', 'admin_reads', 'for select to herald_admin using (true)');
grant select on core_settings.plan_settings to herald_admin;
comment on table core_settings.plan_settings is 'Values that a plan gives its tenants.';

select herald.protect('core_settings.tenant_settings');
grant select on core_settings.tenant_settings to herald_app, herald_admin;
comment on table core_settings.tenant_settings is 'Tenants'' own values.';
