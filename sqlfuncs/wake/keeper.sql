-- One relay of a region, the keeper, works its gate. Were each to close it, an idle relay would
-- keep writers notifying while another is busy.

create or replace function herald.keeper_key(p_region text) returns bigint
language sql immutable parallel safe as $$
  select pg_catalog.hashtextextended('pgherald keeper ' || p_region, 0)
$$;

create or replace function herald.try_become_keeper(p_region text) returns boolean
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pg_try_advisory_lock(herald.keeper_key(p_region))
$$;
grant execute on function herald.try_become_keeper to herald_relay;

create or replace function herald.resign_as_keeper(p_region text) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if pg_advisory_unlock(herald.keeper_key(p_region)) then
    perform pg_notify('pgherald_keeper', p_region);
  end if;
end
$$;
grant execute on function herald.resign_as_keeper to herald_relay;
