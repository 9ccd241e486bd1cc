-- Tenants, their users, and the settings that apply to them.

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

create table core_settings.system_settings (
    id               uuid primary key default gen_random_uuid(),
    key              text not null unique,
    value            jsonb not null,
    data_type        text not null default 'string'
        check (data_type in ('string', 'number', 'boolean', 'json', 'array', 'secret')),
    category         text not null,
    description      text,
    is_public        boolean not null default false,
    is_editable      boolean not null default true,
    tenant_editable  boolean not null default false,
    is_shipped       boolean not null default false,
    default_value    jsonb,
    validation_rules jsonb default '{}',
    created_at       timestamptz not null default now(),
    updated_at       timestamptz not null default now(),
    updated_by       uuid
);

create table core_settings.plan_settings (
    id         uuid primary key default gen_random_uuid(),
    plan_id    uuid not null,
    key        text not null references core_settings.system_settings (key) on delete cascade,
    value      jsonb not null,
    created_at timestamptz not null default now(),
    updated_at timestamptz not null default now(),
    unique (plan_id, key)
);

create table core_settings.tenant_settings (
    id             uuid not null default gen_random_uuid(),
    tenant_id      uuid not null references herald.tenants,
    key            text not null references core_settings.system_settings (key) on delete cascade,
    value          jsonb not null,
    inherited_from text not null default 'custom' check (inherited_from in ('system', 'plan', 'custom')),
    is_overridden  boolean not null default true,
    created_at     timestamptz not null default now(),
    updated_at     timestamptz not null default now(),
    primary key (tenant_id, key)
);
