-- Configured providers.

create table herald.channels (
    id              uuid primary key,
    tenant_id       uuid references herald.tenants,
    channel         text not null,
    provider        text not null,
    name            text not null,
    rank            integer not null,
    is_active       boolean not null,
    config          jsonb not null,
    rate_per_second double precision generated always as ((config -> 'rate_per_second')::double precision) stored,
    max_concurrency integer generated always as ((config -> 'max_concurrency')::integer) stored,
    -- An admin chose the host or URL, so --allow-network applies to it.
    admin_address   boolean not null,
    row_version     integer not null default 1,
    created_at      timestamptz not null default clock_timestamp(),
    updated_at      timestamptz not null default now(),
    unique nulls not distinct (tenant_id, channel, provider, name)
);

-- SQL cannot open a secret, so each is sealed alone and one can change without the others.
create table herald.channel_secrets (
    channel_id uuid not null references herald.channels on delete cascade,
    tenant_id  uuid,
    key        text not null,
    -- The key that the value was sealed under, which a rotated secret keeps.
    sealed_as  text not null,
    sealed     bytea not null,
    -- Tells a webhook's secret that is given again from a new one. A password, which might be guessed, has none.
    digest     bytea,
    primary key (channel_id, key)
);
create index channel_secrets_unopened on herald.channel_secrets (channel_id) where get_byte(sealed, 0) <> 1;

-- What relays change about a channel, apart from the row that applications lock with set_channel.
create table herald.channel_states (
    channel_id   uuid primary key references herald.channels on delete cascade,
    -- When the sends so far would have ended, had they been spaced exactly at rate_per_second.
    paced_until  timestamptz not null default '-infinity',
    -- Messages that have failed since the last success.
    failures     integer not null default 0,
    last_failed  uuid,
    last_error   text,
    paused_since timestamptz,
    -- Once this has passed, one message may probe the provider.
    paused_until timestamptz,
    probes       integer not null default 0
) with (fillfactor = 50);
create index channel_states_failing on herald.channel_states (paused_until) where failures > 0 or paused_until is not null;

-- One key that set_channel accepts. traits holds any of: required, secret, address (changing it asks for
-- the secrets again), host (names the server), admin (only an admin sets it).
create type herald.provider_key as (key text, kind text, traits text[]);
