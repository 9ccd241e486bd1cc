-- Encrypts a value so that only a relay can read it. The binding names the value's place, such as
-- its tenant and row: the relay refuses a value that was copied to another. NULL stays NULL.
create or replace function herald.seal(p_binding text, p_value text) returns bytea
language plpgsql as $$
declare
  v_public_key bytea;
begin
  if p_value is null then
    return null;
  end if;
  if p_binding is null or strpos(p_binding, e'\n') > 0 then
    raise exception 'p_binding of a sealed value must be one line of text'
      using errcode = 'HD001', hint = 'Build it from ids and fixed words.';
  end if;

  select k.public_key into v_public_key from herald.sealing_keys k where k.is_current;
  if not found then
    raise exception 'the database has no sealing key, so it cannot store a secret'
      using errcode = 'HD010', hint = 'Run `pgherald migrate` with a master key; `pgherald keygen` prints one.';
  end if;
  return herald.pgp_encrypt(convert_to(p_binding || e'\n' || p_value, 'UTF8'), v_public_key);
end
$$;

create or replace function herald.wrapped_sealing_keys()
returns table (id text, public_key bytea, master_key_id text, wrapped_private_key bytea, is_current boolean)
language sql stable security definer set search_path = pg_catalog, pg_temp as $$
  select k.id, k.public_key, k.master_key_id, k.wrapped_private_key, k.is_current
  from herald.sealing_keys k
  order by k.created_at, k.id
$$;
comment on function herald.wrapped_sealing_keys is 'The sealing keys, for a relay to unwrap with its master key.';
grant execute on function herald.wrapped_sealing_keys to herald_relay;
