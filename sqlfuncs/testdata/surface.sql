-- A line for each thing that a program may depend on.
with roles (role) as (values ('herald_app'), ('herald_admin'), ('herald_relay'), ('herald_monitor'))
select line from (
    select format('function %s(%s) returns %s; %s', p.oid::regproc, pg_get_function_arguments(p.oid), pg_get_function_result(p.oid),
        (select string_agg(r.role, ' ' order by r.role) from roles r where has_function_privilege(r.role, p.oid, 'execute')))
    from pg_proc p where p.pronamespace::regnamespace::text like 'core\_%'
    union all
    select format('relation %s(%s)', c.oid::regclass, string_agg(a.attname || ' ' || format_type(a.atttypid, null), ', ' order by a.attnum))
    from pg_class c join pg_attribute a on a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped
    where c.relkind in ('r', 'v') and c.relnamespace::regnamespace::text like 'core\_%' group by c.oid
    union all
    select format('grant %s: %s', c.oid::regclass, string_agg(r.role || ' ' || p, ', ' order by r.role, p))
    from pg_class c, roles r, unnest('{select,insert,update,delete}'::text[]) p
    where c.relkind in ('r', 'v') and c.relnamespace::regnamespace::text like 'core\_%' and has_table_privilege(r.role, c.oid, p) group by c.oid
    union all
    select format('setting %s %s', s.key, s.data_type) from core_settings.system_settings s
) l (line) order by line collate "C"
