-- The lines of docs/reference.md.
with roles (role, n) as (
    values ('app', 1), ('admin', 2), ('relay', 3), ('monitor', 4)
), routines as (
    select p.pronamespace::regnamespace::text as schema, p.proname::text as name, obj_description(p.oid, 'pg_proc') as comment,
           regexp_replace(regexp_replace(replace(replace(pg_get_function_arguments(p.oid), 'timestamp with time zone', 'timestamptz'),
               'time without time zone', 'time'), ' DEFAULT NULL::[a-z]+(\[\])?', '?', 'g'), ' DEFAULT ([^,:]+)(::[a-z]+(\[\])?)?', ' = \1', 'g') as arguments,
           replace(pg_get_function_result(p.oid), 'timestamp with time zone', 'timestamptz') as result,
           (select string_agg(r.role, ', ' order by r.n) from roles r where has_function_privilege('herald_' || r.role, p.oid, 'execute')) as callers
    from pg_proc p where p.pronamespace::regnamespace::text like 'core\_%'
), relations as (
    select c.relnamespace::regnamespace::text as schema, c.relname::text as name, obj_description(c.oid, 'pg_class') as comment,
           (select string_agg(a.attname, ', ' order by a.attnum) from pg_attribute a where a.attrelid = c.oid and a.attnum > 0 and not a.attisdropped) as columns,
           (select string_agg(r.role || case when has_table_privilege('herald_' || r.role, c.oid, 'insert, update, delete') then ' (writes)' else '' end,
                              ', ' order by r.n)
            from roles r where has_any_column_privilege('herald_' || r.role, c.oid, 'select')) as readers
    from pg_class c where c.relkind in ('r', 'v') and c.relnamespace::regnamespace::text like 'core\_%'
)
select line from (
    select 1 as part, '' as key, E'# SQL reference\n\nThis page is made from the catalogue''s comments by `go test ./sqlfuncs -run Reference -update`.\n'
        '`?` marks an argument that defaults to NULL. Roles are named without `herald_`.\n\n'
        '[Functions](#functions) · [Views and tables](#views-and-tables) · [Settings](#settings)\n\n## Functions\n\n'
        '| Function | Schema | Roles |\n|---|---|---|' as line
    union all
    select 2, schema || name, format('| [`%1$s`](#%1$s) | `%2$s` | %3$s |', name, schema, callers) from routines
    union all
    select 3, schema || name, format(E'\n### %s\n\n`(%s) → %s`\n\n%s', name, arguments, result, replace(comment, '*', '\*')) from routines
    union all
    select 4, '', E'\n## Views and tables\n\n| Name | Holds | Columns | Roles |\n|---|---|---|---|'
    union all
    select 5, schema || name, format('| `%s.%s` | %s | `%s` | %s |', schema, name, comment, columns, readers) from relations
    union all
    select 6, '', E'\n## Settings\n\n| Key | Default | A tenant may change it | Meaning |\n|---|---|---|---|'
    union all
    select 7, s.key, format('| `%s` | `%s` | %s | %s |', s.key, s.default_value, case when s.tenant_editable then 'yes' else 'no' end, s.description)
    from core_settings.system_settings s
) l
order by part, key collate "C"
