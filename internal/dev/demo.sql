-- The demo's logins, tenant, user and channels. It runs on every start, since the catcher's ports change.
-- The channels are named "catcher" and ranked last, so a provider that you add is used first and left alone.
do $$
declare
    v_tenant uuid := current_setting('demo.tenant');
begin
    if to_regrole('demo_app') is null then
        create role demo_app login in role herald_app;
        create role demo_admin login in role herald_admin;
        create role demo_relay login replication in role herald_relay;
        execute format('alter role demo_app set app.current_tenant_id = %L', v_tenant);
        perform core_notifications.upsert_tenant(v_tenant, 'Demo');
        perform core_notifications.upsert_profile(v_tenant, current_setting('demo.user_id')::uuid, 'user@example.com', '+12025550100', 'Demo User');
    end if;
    execute format('alter role demo_app password %1$L; alter role demo_admin password %1$L; alter role demo_relay password %1$L',
        current_setting('demo.password'));

    perform core_notifications.set_channel(null, 'email', 'smtp', p_name => 'catcher', p_rank => 100, p_config => jsonb_build_object(
        'host', '127.0.0.1', 'port', current_setting('demo.smtp_port'), 'tls', 'none', 'from_address', 'demo@example.com', 'from_name', 'pgherald demo'));
    perform core_notifications.set_channel(v_tenant, 'webhook', 'webhook', p_name => 'catcher', p_rank => 100, p_config => jsonb_build_object(
        'endpoint_url', current_setting('demo.webhook_url'), 'secret', 'whsec_' || encode(herald.random_bytes(32), 'base64'),
        'allow_private_recipients', true));
end $$;
