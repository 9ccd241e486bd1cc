-- NOTIFY holds a cluster-wide lock through commit, so writers notify only while a relay sleeps.
-- The gate is an advisory lock. A writer shares it until its transaction ends; a relay closes it,
-- by taking it exclusively, before sleeping. So a writer either finds the gate closed and notifies,
-- or keeps the relay awake until its jobs are visible.
--
-- Each region has a gate, and the region '' is that of the relays which serve every tenant.

create or replace function herald.gate_key(p_region text) returns bigint
language sql immutable parallel safe as $$
  select pg_catalog.hashtextextended('pgherald gate ' || p_region, 0)
$$;

create or replace function herald.wake_relays(p_tenant_id uuid, p_region text) returns void
language plpgsql as $$
begin
  if not pg_try_advisory_xact_lock_shared(herald.gate_key('')) then
    perform herald.notify_sleepers(p_tenant_id, '');
  end if;
  if p_region <> '' then
    if not pg_try_advisory_xact_lock_shared(herald.gate_key(p_region)) then
      perform herald.notify_sleepers(p_tenant_id, p_region);
    end if;
  end if;
end
$$;

-- A transaction that has notified cannot be prepared, hence the setting.
create or replace function herald.notify_sleepers(p_tenant_id uuid, p_region text) returns void
language plpgsql as $$
begin
  if herald.setting(p_tenant_id, 'notifications.notify_enabled')::boolean then
    perform pg_notify('pgherald_wake', p_region);
  end if;
end
$$;

create or replace function herald.try_close_gate(p_region text) returns boolean
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pg_try_advisory_lock(herald.gate_key(p_region))
$$;
grant execute on function herald.try_close_gate to herald_relay;

-- Writers already notify while this waits. The timeout is caught to keep the server's log quiet.
create or replace function herald.await_gate(p_region text, p_timeout_ms integer) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform set_config('lock_timeout', p_timeout_ms::text, true);
  perform pg_advisory_lock(herald.gate_key(p_region));
  return true;
exception when lock_not_available then
  return false;
end
$$;
grant execute on function herald.await_gate to herald_relay;

-- A lock granted just as await_gate timed out is still held, so a session cannot know how many
-- times it holds the gate. It holds no other lock, and releases all.
create or replace function herald.open_gate() returns void
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pg_advisory_unlock_all()
$$;
grant execute on function herald.open_gate to herald_relay;
