-- What is addressed to users: the inbox, devices, messages that have yet to be made, and the rules that govern them.

create table herald.notifications (
    tenant_id    uuid not null,
    id           uuid not null,
    user_id      uuid not null,
    message_id   uuid not null,
    type         text not null,
    title        text not null,
    body         text not null,
    data         jsonb not null,
    action_url   text,
    action_label text,
    icon         text,
    channels     text[] not null,
    priority     smallint not null,
    entity_type  text,
    entity_id    text,
    rule_id      text,
    read_at      timestamptz,
    is_archived  boolean not null default false,
    expires_at   timestamptz,
    created_at   timestamptz not null,
    -- The transaction that last changed the row. Relays find by it what to tell sockets.
    changed_by   xid8 not null default pg_current_xact_id(),
    primary key (id, tenant_id),
    constraint read_at_after_created_at check (read_at >= created_at),
    constraint entity_pair_consistency check ((entity_type is null) = (entity_id is null))
) with (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_insert_scale_factor = 0.05);
-- With the type last, a filter on it is settled in the index.
create index notifications_user on herald.notifications (tenant_id, user_id, is_archived, created_at, id, type collate "C");
create index notifications_unread on herald.notifications (tenant_id, user_id, created_at, id) include (type, expires_at)
    where read_at is null and not is_archived;
create index notifications_changed on herald.notifications (changed_by);
create index notifications_read on herald.notifications (read_at) where read_at is not null;
create index notifications_expiry on herald.notifications (expires_at) where expires_at is not null;
create index notifications_entity on herald.notifications (tenant_id, entity_id, user_id) where entity_id is not null;

create table herald.push_subscriptions (
    id            uuid not null default gen_random_uuid(),
    tenant_id     uuid not null,
    user_id       uuid not null,
    endpoint      text not null,
    p256dh        text,
    auth          text,
    device_type   text not null,
    provider      text not null,
    -- The name of the channel that holds this app's credentials, if the tenant has several.
    via           text,
    device_name   text,
    browser       text,
    is_active     boolean not null default true,
    last_used_at  timestamptz,
    registered_at timestamptz not null default clock_timestamp(),
    created_at    timestamptz not null default now(),
    primary key (id, tenant_id),
    unique (tenant_id, endpoint),
    foreign key (tenant_id, user_id) references herald.profiles
);
create index push_subscriptions_user on herald.push_subscriptions (tenant_id, user_id);

-- A message that is sent only if all of the notification's messages on after_channels fail.
-- It is rendered in the sender's transaction, so that a fault in its template is raised there.
create table herald.fallbacks (
    notification_id uuid not null,
    tenant_id       uuid not null,
    user_id         uuid not null,
    step            integer not null,
    after_channels  text[] not null,
    expires_at      timestamptz not null,
    messages        herald.messages[] not null,
    primary key (notification_id, tenant_id, step)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index fallbacks_expiry on herald.fallbacks (expires_at);

-- An email that waits for a digest. Each has a row of its own, so senders share none.
create table herald.digest_items (
    id        uuid not null,
    tenant_id uuid not null,
    user_id   uuid not null,
    frequency text not null,
    due_at    timestamptz not null,
    primary key (id, tenant_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index digest_items_due on herald.digest_items (due_at, tenant_id, user_id);

-- A notification's content as the caller gave it.
create type herald.request as (
    type text, title text, body text, data jsonb, action_url text, channels text[], template_code text,
    entity_type text, entity_id text, rule_id text, fallback_channels text[], action_label text, icon text, options jsonb
);

-- A checked request. base holds what all its messages share, with the inbox's columns as its options.
create type herald.draft as (
    tenant herald.tenants, base herald.messages, channels text[], fallback_channels text[], template_code text,
    is_sensitive boolean, options jsonb, locale text
);

create table herald.broadcasts (
    id          uuid not null,
    tenant_id   uuid not null,
    scope_id    uuid,
    relations   text[],
    type        text not null,
    title       text,
    draft       herald.draft not null,
    status      text not null default 'queued' check (status in ('queued', 'sending', 'done', 'cancelled', 'failed', 'expired')),
    error       text,
    -- The fan-out goes in order of user, and each batch commits with its position.
    after_user  uuid,
    audience    integer,
    reached     integer not null default 0,
    -- When its next batch may run. Broadcasts take turns by it.
    due_at      timestamptz not null,
    created_at  timestamptz not null default clock_timestamp(),
    started_at  timestamptz,
    finished_at timestamptz,
    primary key (id, tenant_id)
) with (fillfactor = 50);
create index broadcasts_due on herald.broadcasts (due_at) where status in ('queued', 'sending');
create index broadcasts_latest on herald.broadcasts (tenant_id, created_at);


---- What decides whether a user is sent something. A type here may be exact, "task.*" or "*".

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


---- One-time codes. A code has the id of the message that carries it.

create table herald.otp_codes (
    id               uuid not null,
    tenant_id        uuid not null,
    code_hash        text not null,
    channel          text not null,
    -- An email address or a masked number, and the address or the number's digest.
    destination      text not null,
    destination_key  text not null,
    purpose          text not null,
    origin_service   text,
    origin_reference text,
    max_attempts     integer not null,
    expires_at       timestamptz not null,
    verified_at      timestamptz,
    replaced_at      timestamptz,
    created_at       timestamptz not null,
    primary key (id, tenant_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index otp_codes_destination on herald.otp_codes (tenant_id, destination_key, created_at);
create index otp_codes_origin on herald.otp_codes (tenant_id, origin_reference) where origin_reference is not null;
create index otp_codes_expiry on herald.otp_codes (expires_at);

-- A row per guess that is left. A guess deletes one, and a delete that is rolled back leaves the row's xmax set,
-- so the guess stays spent. Nothing may lock or update these rows.
create table herald.otp_guesses (
    code_id   uuid not null,
    tenant_id uuid not null,
    n         integer not null,
    primary key (code_id, tenant_id, n)
);

-- Locked while a code is issued, so that the limit per destination is exact.
create table herald.otp_destinations (
    tenant_id       uuid not null,
    destination_key text not null,
    asked_at        timestamptz not null,
    primary key (tenant_id, destination_key)
) with (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.05);
