-- Settings by system, plan, tenant and user, and feature flags.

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

create table core_settings.user_preferences (
    id         uuid not null default gen_random_uuid(),
    tenant_id  uuid not null,
    user_id    uuid not null,
    key        text not null,
    value      jsonb not null,
    synced_at  timestamptz not null default now(),
    created_at timestamptz not null default now(),
    updated_at timestamptz not null default now(),
    primary key (tenant_id, user_id, key),
    foreign key (tenant_id, user_id) references herald.profiles
);

create table core_settings.feature_flags (
    id             uuid primary key default gen_random_uuid(),
    key            text not null unique,
    name           text not null,
    description    text,
    flag_type      text not null default 'boolean' check (flag_type in ('boolean', 'percentage', 'variant')),
    default_value  jsonb not null default 'false',
    rollout_config jsonb default '{}',
    is_active      boolean not null default true,
    expires_at     timestamptz,
    created_at     timestamptz not null default now(),
    updated_at     timestamptz not null default now(),
    created_by     uuid
);

create table core_settings.feature_flag_overrides (
    id              uuid primary key default gen_random_uuid(),
    feature_flag_id uuid not null references core_settings.feature_flags on delete cascade,
    level           text not null check (level in ('plan', 'tenant', 'user')),
    level_id        uuid not null,
    value           jsonb not null,
    is_active       boolean not null default true,
    created_at      timestamptz not null default now(),
    created_by      uuid,
    -- The tenant that the override is confined to. A user's override with none holds in all their tenants.
    tenant_id       uuid references herald.tenants,
    unique nulls not distinct (feature_flag_id, level, level_id, tenant_id)
);

-- Each shipped flag is installed once, so one that was deleted stays deleted.
create table herald.shipped_flags (key text primary key);
