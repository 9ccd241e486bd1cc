-- Providers, the queue and the delivery record.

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


---- Messages

-- A message is written once. It then has either a job or a result, never both, and any number of events.
-- Ids start with their creation time, so a range of ids is a month.
-- These tables have no foreign keys: each would lock a shared row in every sender's transaction.

create table herald.messages (
    id               uuid not null,
    tenant_id        uuid not null,
    created_at       timestamptz not null,
    scheduled_at     timestamptz,
    expires_at       timestamptz not null,
    priority         smallint not null,
    max_attempts     smallint,
    channel          text not null,
    route            text not null,
    recipient        text,
    -- A webhook with no URL of its own goes wherever the channel points when it is sent.
    to_endpoint      boolean,
    -- For a phone number, recipient is masked; these hold its digest and the number.
    recipient_key    text,
    sealed_recipient bytea,
    user_id          uuid,
    notification_id  uuid,
    subscription_id  uuid,
    broadcast_id     uuid,
    -- The flags that must be on for it to be sent.
    flag_keys        text[],
    type             text,
    -- Exempt from opt-outs, digests, caps and quiet hours.
    is_critical      boolean,
    resend_of        uuid,
    template_code    text,
    template_id      uuid,
    metadata         jsonb,
    subject          text,
    body             text,
    body_html        text,
    variables        jsonb,
    options          jsonb,
    -- Stands in for the five columns above when the message is sensitive. Emptied once it is finished.
    sealed_content   bytea,
    -- When retention removed the content.
    wiped_at         timestamptz,
    primary key (id, tenant_id)
) partition by range (id);
create table herald.messages_default partition of herald.messages default;
create index messages_recipient on herald.messages (tenant_id, recipient) where recipient is not null;
create index messages_notification on herald.messages (notification_id) where notification_id is not null;
create index messages_broadcast on herald.messages (broadcast_id) where broadcast_id is not null;
create index messages_user on herald.messages (tenant_id, user_id, created_at) where user_id is not null;

-- A claim changes no indexed column, and half of each page is left free, so it writes no index entry.
create table herald.jobs (
    id         uuid not null,
    tenant_id  uuid not null,
    created_at timestamptz not null,
    due_at     timestamptz not null,
    expires_at timestamptz not null,
    -- The transaction that last queued the job. Relays find new work by it, however late it commits.
    queued_by  xid8 not null default pg_current_xact_id(),
    -- Rises with each claim; a result counts only if it carries the current number.
    attempt    integer not null default 0,
    -- Attempts that do not count towards the limit.
    excused    integer not null default 0,
    priority   smallint not null,
    is_sealed  boolean not null,
    -- Whether the rules are applied once more before sending.
    screened   boolean not null,
    -- channel[/provider][@name]
    route      text collate "C" not null,
    status     text not null default 'queued',
    reason     text,
    detail     text,
    relay_id   integer,
    -- Set while a channel with limits is sending the job.
    limited_by uuid,
    -- The channel through which an attempt may have arrived, and until when no other is tried.
    doubted_channel uuid,
    doubted_until   timestamptz,
    primary key (id, tenant_id)
) with (
    fillfactor = 48, vacuum_truncate = false,
    autovacuum_vacuum_scale_factor = 0.1, autovacuum_vacuum_threshold = 10000, autovacuum_vacuum_cost_delay = 1
);
create index jobs_lane on herald.jobs (tenant_id, route, priority, due_at, id);
create index jobs_queued_by on herald.jobs (queued_by);
create index jobs_latest on herald.jobs (tenant_id, created_at);
create index jobs_limited on herald.jobs (limited_by) where limited_by is not null;

-- The views read jobs through this parent, so that a query for a final status skips them even when the status is a parameter.
-- An index on status would do the same, but then every claim would write to every index. All else uses herald.jobs itself.
create table herald.jobs_by_status (like herald.jobs) partition by list (status);
alter table herald.jobs_by_status attach partition herald.jobs for values in ('queued', 'processing');

create publication pgherald_jobs for table herald.jobs (id, tenant_id) with (publish = 'insert');

create table herald.results (
    id                  uuid not null,
    tenant_id           uuid not null,
    created_at          timestamptz not null,
    finished_at         timestamptz not null,
    attempt             integer not null,
    excused             integer not null,
    status              text not null,
    reason              text,
    detail              text,
    channel_id          uuid,
    provider            text,
    provider_message_id text,
    reply_code          text,
    reply               text,
    sent_at             timestamptz,
    delivered_at        timestamptz,
    read_at             timestamptz,
    failed_at           timestamptz,
    opened_at           timestamptz,
    clicked_at          timestamptz,
    -- The digest that went in this message's place.
    digest_id           uuid,
    primary key (id, tenant_id)
) partition by range (id);
create table herald.results_default partition of herald.results default;
create index results_latest on herald.results (tenant_id, created_at);
create index results_status on herald.results (tenant_id, status, created_at);
-- Where nearly all are sent, a sample finds one status, and a prepared query for a rare one would then pass over that index.
alter table herald.results alter status set (n_distinct = 7);
alter table herald.results_default alter status set (n_distinct = 7);
create index results_provider_id on herald.results (provider_message_id) where provider_message_id is not null;

-- What happened to a message besides its creation and its result. id is the message's.
create table herald.events (
    id        uuid not null,
    tenant_id uuid not null,
    at        timestamptz not null default clock_timestamp(),
    attempt   integer,
    event     text not null,
    detail    text
) partition by range (id);
create table herald.events_default partition of herald.events default;
create index events_message on herald.events (id);

-- A relay's jobs are its own until lease_until, so one heartbeat extends them all.
create table herald.relays (
    id          integer primary key generated always as identity,
    -- Rises when the relay disowns claims whose reply it never got.
    epoch       integer not null default 0,
    host        text not null,
    version     text not null,
    region      text,
    wake_mode   text not null,
    started_at  timestamptz not null default now(),
    seen_at     timestamptz not null default now(),
    lease_until timestamptz not null,
    -- The master keys that it holds, and so which new sealing keys it could open.
    master_key_ids text[] not null default '{}'
) with (fillfactor = 20);

create table herald.idempotency_keys (
    tenant_id      uuid not null,
    key            text not null,
    id             uuid not null,
    request_digest bytea not null,
    created_at     timestamptz not null default now(),
    expires_at     timestamptz not null,
    primary key (tenant_id, key)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index idempotency_keys_expiry on herald.idempotency_keys (expires_at);

create table herald.processed_events (
    tenant_id    uuid not null,
    event_id     uuid not null,
    event_type   text not null,
    source       text not null,
    processed_at timestamptz not null default now(),
    primary key (tenant_id, event_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index processed_events_age on herald.processed_events (processed_at);

-- A tenant's jobs of one route and priority, from a relay's position in them.
create type herald.lane as (
    n               integer,
    tenant_id       uuid,
    route           text,
    priority        smallint,
    after_at        timestamptz,
    after_id        uuid,
    want            integer,
    channel_id      uuid,
    channel_version integer,
    is_limited      boolean,
    -- Set when the channel's limits held the lane back.
    blocked_for     interval,
    taken           integer
);

create type herald.taken_job as (lane integer, id uuid, due_at timestamptz, attempt integer, to_send boolean);

-- A row of a claim: a job to send, or with a NULL id, the state of a lane.
create type herald.claimed as (
    lane              integer,
    id                uuid,
    attempt           integer,
    channel_id        uuid,
    channel_version   integer,
    priority          smallint,
    created_at        timestamptz,
    -- For a job, the time until it expires. For a lane, until it is worth asking again; NULL once it is empty.
    wait              interval,
    -- For a job, how long it has been due.
    waited            interval,
    recipient         text,
    recipient_binding text,
    sealed_recipient  bytea,
    device_key        text,
    device_auth       text,
    is_large          boolean,
    subject           text,
    body              text,
    body_html         text,
    options           jsonb,
    content_binding   text,
    sealed_content    bytea,
    after_at          timestamptz,
    after_id          uuid,
    taken             integer,
    is_blocked        boolean
);

-- What a relay reports about one attempt.
create type herald.report as (
    id          uuid,
    attempt     integer,
    class       text,
    channel_id  uuid,
    provider    text,
    provider_id text,
    code        text,
    reply       text,
    retry_after interval,
    -- The failure concerns this recipient, and this sender, alone.
    narrow      boolean,
    dead_since  timestamptz
);

-- Why a message is not sent: a stable word, and a sentence.
create type herald.verdict as (reason text, detail text);


---- What providers and recipients say later

-- It names a message by our id or, failing that, by the provider's.
create type herald.receipt as (
    message_id  uuid,
    provider_id text,
    status      text,
    -- The address concerned, which may be a copy's.
    email       text,
    sender_only boolean,
    detail      text,
    at          timestamptz,
    -- The tenant whose messages it may touch, or NULL for those that a platform channel sent.
    tenant_id   uuid,
    channel_id  uuid,
    source      text
);

-- Receipts that came before the result that holds their provider's id.
create table herald.early_receipts (
    id          bigint primary key generated always as identity,
    tenant_id   uuid,
    provider_id text not null,
    receipt     herald.receipt not null,
    received_at timestamptz not null default now()
);

-- Inbound STOP and START messages, so that a repeat of one cannot undo a later one.
create table herald.seen_choices (
    channel_id  uuid not null references herald.channels on delete cascade,
    provider_id text not null,
    received_at timestamptz not null default now(),
    primary key (channel_id, provider_id)
);
