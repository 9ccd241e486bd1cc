-- The providers, and the keys that each takes.

create or replace function herald.providers() returns table (provider text, channel text)
language sql immutable as $$
    values ('smtp', 'email'), ('webhook', 'webhook')
$$;

create or replace function herald.provider_keys(p_provider text) returns setof herald.provider_key
language sql immutable as $$
    select k.key, k.kind, k.traits::text[] from (values
        ('*', 'rate_per_second', 'rate', '{}'),
        ('*', 'max_concurrency', 'count', '{}'),

        ('smtp', 'host', 'host', '{required,address,host}'),
        ('smtp', 'port', 'port', '{address}'),
        ('smtp', 'tls', 'starttls|tls|none', '{address}'),
        ('smtp', 'username', 'text', '{}'),
        ('smtp', 'password', 'password', '{secret}'),
        ('smtp', 'from_address', 'email', '{required}'),
        ('smtp', 'from_name', 'text', '{}'),
        ('smtp', 'dkim_domain', 'host', '{}'),
        ('smtp', 'dkim_selector', 'host', '{}'),
        ('smtp', 'dkim_private_key', 'pem', '{secret}'),

        ('webhook', 'endpoint_url', 'url', '{required,address,host}'),
        ('webhook', 'secret', 'webhook_secret', '{required,secret}'),
        ('webhook', 'previous_secret', 'webhook_secret', '{secret}'),
        ('webhook', 'previous_secret_until', 'time', '{}'),
        ('webhook', 'timeout_ms', 'count', '{}'),
        ('webhook', 'retry_count', 'retries', '{}'),
        ('webhook', 'headers', 'headers', '{secret}'),
        ('webhook', 'allow_private_recipients', 'boolean', '{admin}')
    ) k (provider, key, kind, traits)
    where k.provider in ('*', p_provider)
$$;

-- Fills in the keys whose default depends on others.
create or replace function herald.with_provider_defaults(p_provider text, p_config jsonb) returns jsonb
language sql immutable as $$
    select case p_provider
        when 'smtp' then jsonb_build_object(
            'tls', case p_config ->> 'port' when '465' then 'tls' else 'starttls' end,
            'port', case p_config ->> 'tls' when 'tls' then 465 when 'none' then 25 else 587 end)
        else '{}' end || p_config
$$;

-- What is wrong with a combination of keys, if anything. p_keys names all that are set, secrets included.
create or replace function herald.provider_fault(p_provider text, p_keys text[]) returns text
language sql immutable as $$
    select 'needs all of ' || array_to_string(g.keys, ', ') || ', or none of them'
    from (values
        ('smtp', '{username,password}'::text[]),
        ('smtp', '{dkim_domain,dkim_selector,dkim_private_key}')
    ) g (provider, keys)
    where g.provider = p_provider and p_keys && g.keys and not p_keys @> g.keys
    limit 1
$$;
