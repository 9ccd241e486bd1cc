-- What decides whether a user is sent something. A type here may be exact, "task.*" or "*".

create table herald.notification_types (
    tenant_id   uuid references herald.tenants,
    type        text not null,
    description text,
    -- NULL leaves it to a less specific row.
    is_critical boolean,
    flag_key    text,
    created_at  timestamptz not null default now(),
    updated_at  timestamptz not null default now(),
    unique nulls not distinct (tenant_id, type)
);

-- With no user, a row is the tenant's default. A NULL value leaves it to a less specific row.
create table herald.preferences (
    tenant_id  uuid not null references herald.tenants,
    user_id    uuid,
    channel    text not null,
    type       text not null,
    enabled    boolean,
    frequency  text check (frequency in ('instant', 'hourly', 'daily', 'weekly', 'never')),
    created_at timestamptz not null default now(),
    updated_at timestamptz not null default now(),
    unique nulls not distinct (tenant_id, user_id, channel, type),
    foreign key (tenant_id, user_id) references herald.profiles
);

create table herald.consents (
    tenant_id  uuid not null,
    user_id    uuid not null,
    channel    text not null,
    granted    boolean not null,
    source     text,
    updated_at timestamptz not null default now(),
    primary key (tenant_id, user_id, channel),
    foreign key (tenant_id, user_id) references herald.profiles
);

create table herald.suppressions (
    id          uuid primary key default gen_random_uuid(),
    tenant_id   uuid references herald.tenants,
    channel     text not null,
    -- An email address, or a phone number's digest.
    address_key text not null,
    recipient   text not null,
    -- Set when only this sender is refused, as after a STOP.
    channel_id  uuid references herald.channels on delete cascade,
    reason      text not null,
    detail      text,
    created_at  timestamptz not null default now(),
    unique nulls not distinct (address_key, channel, tenant_id, channel_id)
);
create index suppressions_tenant on herald.suppressions (tenant_id, created_at);

create table herald.dedup_keys (
    tenant_id  uuid not null,
    user_id    uuid not null,
    rule_id    text not null,
    entity_id  text not null,
    id         uuid not null,
    expires_at timestamptz not null,
    primary key (tenant_id, user_id, rule_id, entity_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index dedup_keys_expiry on herald.dedup_keys (expires_at);

-- A row per user and per tenant, which only relays lock, to count a cap exactly.
create table herald.cap_holders (
    tenant_id uuid not null,
    holder    uuid not null,
    primary key (tenant_id, holder)
);

-- A message that counts towards a cap. Until a relay starts it, it is only a booking for the time it is due.
create table herald.cap_uses (
    id         uuid not null,
    tenant_id  uuid not null,
    holder     uuid not null,
    kind       text not null,
    at         timestamptz not null,
    is_started boolean not null,
    primary key (id, tenant_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index cap_uses_holder on herald.cap_uses (tenant_id, holder, kind, at);
create index cap_uses_age on herald.cap_uses (at);

create type herald.cap as (holder uuid, kind text, most integer, period interval, description text);

-- Why a message waits, and until when.
create type herald.hold as (until timestamptz, reason text, detail text);
