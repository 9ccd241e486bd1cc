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
    execute format('lock table herald.%I', p_table || '_default');
    execute format('with moved as (delete from herald.%I where id >= $1 and id < $2 returning *) insert into herald.%I select * from moved',
        p_table || '_default', v_name) using v_from, v_to;
    execute format('alter table herald.%I attach partition herald.%I for values from (%L) to (%L)', p_table, v_name, v_from, v_to);
end $$;

-- Makes sure that this month and the next two have partitions. Returns how many it made.
create or replace function herald.add_partitions() returns integer
language plpgsql as $$
declare
    v_count integer;
begin
    perform herald.add_partition(t, m)
    from unnest('{messages,results,events}'::text[]) t,
         generate_series(date_trunc('month', now() at time zone 'UTC'), (now() at time zone 'UTC') + interval '2 months', '1 month') m
    where to_regclass('herald.' || t || to_char(m, '_YYYY_MM')) is null;
    get diagnostics v_count = row_count;
    return v_count;
end $$;
