-- One-time codes. A code has the id of the message that carries it.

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
