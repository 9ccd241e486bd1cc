-- A tenant's tree of scopes, their members, and broadcasts to them. Every foreign key includes the tenant.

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
