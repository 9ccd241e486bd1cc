-- A route is channel[/provider][@name]: what a message asks of the provider that sends it.

create or replace function herald.channels_on_route(p_route text) returns setof herald.channels
language sql stable as $$
    select * from herald.channels c
    where c.channel = split_part(split_part(p_route collate "default", '@', 1), '/', 1) and c.is_active
        and split_part(split_part(p_route collate "default", '@', 1), '/', 2) in ('', c.provider)
        and split_part(p_route collate "default", '@', 2) in ('', c.name)
$$;

-- The provider to use now: the tenant's best, else the platform's best. At most one row.
create or replace function herald.route(p_tenant_id uuid, p_route text) returns setof herald.channels
language sql stable as $$
    (select * from herald.channels_on_route(p_route) c where c.tenant_id = p_tenant_id order by c.rank, c.created_at limit 1)
    union all
    (select * from herald.channels_on_route(p_route) c where c.tenant_id is null order by c.rank, c.created_at limit 1)
    limit 1
$$;
