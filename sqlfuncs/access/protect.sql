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

-- herald_app reads the context's tenant, and nothing without one. herald_admin reads all, or the context's.
-- Each role has a policy of its own because an OR between them would keep the tenant out of index conditions.
create or replace function herald.protect(
    p_table regclass, p_platform_rows boolean default false, p_user_column name default null,
    p_tenant_column name default 'tenant_id'
) returns void
language plpgsql as $$
declare
    v_own text := format('%I = (select herald.current_tenant())', p_tenant_column)
        || case when p_platform_rows
           then format(' or (%I is null and (select herald.current_tenant()) is not null)', p_tenant_column) else '' end;
begin
    perform herald.set_policy(p_table, 'app_reads', format('for select to herald_app using (%s)', v_own));
    perform herald.set_policy(p_table, 'admin_reads',
        format('for select to herald_admin using ((select herald.current_tenant()) is null or %s)', v_own));
    if p_user_column is not null then
        perform herald.set_policy(p_table, 'own_user', format(
            'as restrictive to herald_app, herald_admin using ((select herald.current_user_id()) is null or %I = (select herald.current_user_id()))',
            p_user_column));
    end if;
end $$;
