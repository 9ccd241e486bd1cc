-- Row security. Only the installer calls these.

-- A policy's text is kept as its comment, so that an upgrade which leaves it alone takes no lock on the table.
create or replace function herald.set_policy(p_table regclass, p_name name, p_definition text) returns void
language plpgsql as $$
begin
    if not exists (select from pg_class c where c.oid = p_table and c.relrowsecurity) then
        execute format('alter table %s enable row level security', p_table);
    end if;
    if exists (select from pg_policy p where p.polrelid = p_table and p.polname = p_name) then
        if exists (select from pg_policy p where p.polrelid = p_table and p.polname = p_name
                   and obj_description(p.oid, 'pg_policy') = p_definition) then
            return;
        end if;
        execute format('drop policy %I on %s', p_name, p_table);
    end if;
    execute format('create policy %I on %s %s', p_name, p_table, p_definition);
    execute format('comment on policy %I on %s is %L', p_name, p_table, p_definition);
end $$;

-- A condition that holds whenever a context is unset. The planner takes IS NOT NULL to keep nearly every row, which it does.
-- It takes a bare OR to keep one in 200, and then reads a whole table where it could have walked an index.
create or replace function herald.narrowed_by(p_context text, p_condition text) returns text
language sql immutable as $$
    select 'nullif((select ' || p_context || ') is null or ' || p_condition || ', false) is not null'
$$;

-- herald_app reads the context's tenant, and nothing without one. herald_admin reads all, or the context's.
-- Each role has a policy of its own because an OR between them would keep the tenant out of index conditions.
-- p_only_filter is for a table whose views find the tenant's rows through a join: the planner must not count that twice.
create or replace function herald.protect(
    p_table regclass, p_platform_rows boolean default false, p_user_column name default null,
    p_tenant_column name default 'tenant_id', p_only_filter boolean default false
) returns void
language plpgsql as $$
declare
    v_own text := format('%I = (select herald.current_tenant())', p_tenant_column)
        || case when p_platform_rows
           then format(' or (%I is null and (select herald.current_tenant()) is not null)', p_tenant_column) else '' end;
begin
    perform herald.set_policy(p_table, 'app_reads', format('for select to herald_app using (%s)',
        case when p_only_filter then format('nullif(%s, false) is not null', v_own) else v_own end));
    perform herald.set_policy(p_table, 'admin_reads',
        format('for select to herald_admin using (%s)', herald.narrowed_by('herald.current_tenant()', v_own)));
    if p_user_column is not null then
        perform herald.set_policy(p_table, 'own_user', format('as restrictive to herald_app, herald_admin using (%s)',
            herald.narrowed_by('herald.current_user_id()', format('%I = (select herald.current_user_id())', p_user_column))));
    end if;
end $$;

-- For a table whose rows are the tenant's but no one user's: a session that works for a user sees none.
create or replace function herald.hide_from_users(p_table regclass) returns void
language plpgsql as $$
begin
    perform herald.set_policy(p_table, 'own_user',
        format('as restrictive to herald_app, herald_admin using (%s)', herald.narrowed_by('herald.current_user_id()', 'false')));
end $$;
