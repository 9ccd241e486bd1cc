-- Version 7 UUIDs: milliseconds, then 12 bits of the fraction, then random bits.

create or replace function herald.new_id() returns uuid
language plpgsql as $$
declare
    v_ticks bigint := date_part('epoch', clock_timestamp()) * 4096000;
begin
    return encode(overlay(uuid_send(gen_random_uuid())
        placing int8send(((v_ticks >> 12) << 16) | 28672 | (v_ticks & 4095)) from 1), 'hex')::uuid;
end $$;

-- The lowest id that can be made at a time.
create or replace function herald.first_id_at(p_at timestamptz) returns uuid
language sql stable as $$
    select rpad(lpad(to_hex(floor(date_part('epoch', p_at) * 1000)::bigint), 12, '0'), 32, '0')::uuid
$$;

create or replace function herald.time_of_id(p_id uuid) returns timestamptz
language sql immutable as $$
    select to_timestamp(('x' || left(replace(p_id::text, '-', ''), 12))::bit(48)::bigint / 1000.0)
$$;
