-- Tenants and their people.

create table herald.tenants (
    id             uuid primary key,
    name           text not null,
    plan_id        uuid,
    locale         text not null default 'en',
    timezone       text not null default 'UTC',
    tenant_type    text,
    data_residency text,
    row_version    integer not null default 1,
    created_at     timestamptz not null default now(),
    updated_at     timestamptz not null default now()
);

create table herald.login_bindings (
    login      name primary key,
    tenant_id  uuid not null references herald.tenants,
    created_at timestamptz not null default now()
);

create table herald.profiles (
    tenant_id    uuid not null references herald.tenants,
    user_id      uuid not null,
    id           uuid not null default gen_random_uuid(),
    email        text,
    phone_masked text,
    phone_key    text,
    phone_sealed bytea,
    name         text,
    locale       text,
    timezone     text,
    quiet_start  time,
    quiet_end    time,
    row_version  integer not null default 1,
    created_at   timestamptz not null default now(),
    updated_at   timestamptz not null default now(),
    deleted_at   timestamptz,
    primary key (tenant_id, user_id),
    unique (tenant_id, id)
);
create index profiles_user on herald.profiles (user_id);
create unique index profiles_email on herald.profiles (tenant_id, email) where deleted_at is null;

-- The key of the digests by which phone numbers and repeated requests are recognised.
create table herald.digest_key (
    only_row boolean primary key default true check (only_row),
    key      bytea not null
);
insert into herald.digest_key (key)
values (sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid())));

-- pg_timezone_names reads hundreds of files on each call, so its names are kept here.
create table herald.time_zones (
    spelling text primary key,
    name     text not null
);


---- A tenant's tree of scopes, and their members. Every foreign key includes the tenant.

create table herald.scopes (
    tenant_id   uuid not null references herald.tenants,
    id          uuid not null,
    parent_id   uuid,
    -- From the root down to this scope.
    path        uuid[] not null,
    kind        text not null,
    name        text not null,
    row_version integer not null default 1,
    created_at  timestamptz not null default now(),
    updated_at  timestamptz not null default now(),
    primary key (tenant_id, id),
    foreign key (tenant_id, parent_id) references herald.scopes
);
create index scopes_parent on herald.scopes (tenant_id, parent_id);
create index scopes_path on herald.scopes using gin (path);

create table herald.memberships (
    id           uuid not null default gen_random_uuid(),
    tenant_id    uuid not null,
    user_id      uuid not null,
    scope_id     uuid not null,
    relation     text not null,
    sub_relation text,
    status       text not null,
    created_at   timestamptz not null default now(),
    updated_at   timestamptz not null default now(),
    primary key (tenant_id, user_id, scope_id, relation),
    foreign key (tenant_id, user_id) references herald.profiles,
    foreign key (tenant_id, scope_id) references herald.scopes on delete cascade
);
create index memberships_scope on herald.memberships (tenant_id, scope_id);
create unique index one_primary_owner_per_unit on herald.memberships (tenant_id, scope_id)
    where relation = 'OWNER' and sub_relation = 'PRIMARY_OWNER' and status = 'ACTIVE';


---- Sessions of the browser inbox. Only tokens' SHA-256 hashes are stored.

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
