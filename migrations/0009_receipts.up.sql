-- What providers and recipients say later.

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
