-- The audit log, export and erasure requests, and the state of retention.

create table herald.audit_log (
    id         uuid primary key,
    tenant_id  uuid,
    ts         timestamptz not null default clock_timestamp(),
    login      name not null,
    user_id    uuid,
    session_id text,
    ip         text,
    action     text not null,
    table_name text not null,
    -- The user whom the changed row is about.
    subject_id uuid,
    old        jsonb,
    new        jsonb
);
create index audit_log_latest on herald.audit_log (tenant_id, ts);
create index audit_log_subject on herald.audit_log (subject_id) where subject_id is not null;
create index audit_log_user on herald.audit_log (user_id) where user_id is not null;

create table herald.compliance_tasks (
    id           uuid not null,
    tenant_id    uuid not null,
    user_id      uuid not null,
    kind         text not null check (kind in ('export', 'erasure')),
    status       text not null check (status in ('pending', 'completed')),
    requested_by name not null,
    -- Messages that were being sent, whose results have yet to be erased.
    waiting_for  uuid[],
    deadline     timestamptz not null,
    completed_at timestamptz,
    created_at   timestamptz not null default now(),
    primary key (id, tenant_id, created_at)
) partition by range (created_at);
create table herald.compliance_tasks_default partition of herald.compliance_tasks default;
create index compliance_tasks_deadline on herald.compliance_tasks (tenant_id, status, deadline);
create index compliance_tasks_pending on herald.compliance_tasks (deadline) where status = 'pending';

-- Months whose messages_, results_ and events_YYYY_MM tables are detached and wait to be archived.
create table herald.detached_months (
    month       date primary key,
    detached_at timestamptz not null default now()
);

-- Months that were loaded back from an archive, and stay attached for a while.
create table herald.kept_months (
    month      date primary key,
    kept_until timestamptz not null
);

create table herald.upkeep (
    only_row    boolean primary key default true check (only_row),
    ran_at      timestamptz,
    -- Content is wiped in order of id, which needs no index on what senders write.
    wiped_until uuid not null default '00000000-0000-0000-0000-000000000000'
) with (fillfactor = 10);
insert into herald.upkeep default values;

-- Messages that had not been finished for long enough when the wiping passed them.
create table herald.wipe_later (
    id     uuid primary key,
    due_at timestamptz not null
);
create index wipe_later_due on herald.wipe_later (due_at);
