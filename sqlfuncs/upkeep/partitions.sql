-- Monthly partitions of the tables that are keyed by message id.

-- Creates a month's partition, taking over any rows that the default partition holds for it.
create or replace function herald.add_partition(p_table text, p_month timestamp) returns void
language plpgsql as $$
declare
    v_name text := p_table || to_char(p_month, '_YYYY_MM');
    v_from uuid := herald.first_id_at(p_month at time zone 'UTC');
    v_to   uuid := herald.first_id_at((p_month + interval '1 month') at time zone 'UTC');
begin
    execute format('create table herald.%I (like herald.%I including all)', v_name, p_table);
    -- An insert that had chosen the default partition would fail after the attach, so it must wait at the parent.
    if p_month at time zone 'UTC' < now() + interval '1 day' then
        execute format('lock table only herald.%I', p_table);
    end if;
    execute format('lock table herald.%I', p_table || '_default');
    execute format('with moved as (delete from herald.%I where id >= $1 and id < $2 returning *) insert into herald.%I select * from moved',
        p_table || '_default', v_name) using v_from, v_to;
    execute format('alter table herald.%I attach partition herald.%I for values from (%L) to (%L)', p_table, v_name, v_from, v_to);
end $$;

-- Makes the partitions of this month and the next two, and of the oldest month in each default partition.
-- Returns how many it made.
create or replace function herald.add_partitions() returns integer
language plpgsql as $$
declare
    v_now   timestamp := now() at time zone 'UTC';
    v_table text;
    v_stray uuid;
    v_month timestamp;
    v_count integer := 0;
begin
    foreach v_table in array '{messages,results,events}'::text[] loop
        execute format('select id from herald.%I order by id limit 1', v_table || '_default') into v_stray;
        for v_month in
            select date_trunc('month', herald.time_of_id(v_stray) at time zone 'UTC') where v_stray is not null
            union select generate_series(date_trunc('month', v_now), v_now + interval '2 months', '1 month')
        loop
            continue when to_regclass('herald.' || v_table || to_char(v_month, '_YYYY_MM')) is not null;
            perform herald.add_partition(v_table, v_month);
            v_count := v_count + 1;
        end loop;
    end loop;
    return v_count;
end $$;
