-- The inbox, devices, and notifications' messages that have yet to be made.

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
