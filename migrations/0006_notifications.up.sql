-- The inbox.

create table herald.notifications (
    tenant_id    uuid not null,
    id           uuid not null,
    user_id      uuid not null,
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
    primary key (id, tenant_id)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index notifications_user on herald.notifications (tenant_id, user_id, created_at, id);
