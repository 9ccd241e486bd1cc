-- Sessions of the browser inbox. Only tokens' SHA-256 hashes are stored.

create table herald.sessions (
    id         uuid not null,
    tenant_id  uuid not null,
    user_id    uuid not null,
    not_after  timestamptz not null,
    revoked_at timestamptz,
    -- Relays learn by it whose sockets to close.
    revoked_by xid8,
    created_at timestamptz not null default now(),
    primary key (id, tenant_id, not_after)
) partition by range (not_after);
create table herald.sessions_default partition of herald.sessions default;
create index sessions_user on herald.sessions (user_id, not_after desc) where revoked_at is null;
create index sessions_revoked on herald.sessions (revoked_by) where revoked_by is not null;

-- A refresh token, and the short-lived token that was issued with it. A used one is kept, so that its reuse is noticed.
create table herald.refresh_tokens (
    id                uuid not null default gen_random_uuid(),
    tenant_id         uuid not null,
    session_id        uuid not null,
    token_hash        bytea not null,
    -- The session's not_after.
    expires_at        timestamptz not null,
    used_at           timestamptz,
    access_hash       bytea not null,
    access_expires_at timestamptz not null,
    unique (token_hash, expires_at)
) partition by range (expires_at);
create table herald.refresh_tokens_default partition of herald.refresh_tokens default;
create index refresh_tokens_access on herald.refresh_tokens (access_hash);
create index refresh_tokens_expiry on herald.refresh_tokens (expires_at);
