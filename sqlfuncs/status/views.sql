select herald.set_policy('herald.relays', 'operators_read', 'for select to herald_admin, herald_monitor, herald_relay using (true)');
grant select on herald.relays to herald_admin, herald_monitor, herald_relay;

create or replace view core_notifications.relay_status with (security_invoker = true) as
select r.id, r.host, r.version, r.region, r.wake_mode, r.lease_until > now() as is_alive,
       herald.lag_seconds(r.region) as lag_seconds, r.started_at, r.seen_at
from herald.relays r;
comment on view core_notifications.relay_status is
'A row per relay. lag_seconds is the age of the oldest job in its region that is due and not started. No live row means that nothing is being sent.';
grant select on core_notifications.relay_status to herald_admin, herald_monitor, herald_relay;

create or replace view core_notifications.queue_status with (security_invoker = true) as
select q.channel, q.due + q.scheduled + q.processing as depth, q.due, q.scheduled, q.processing, q.lag_seconds
from herald.queue_figures() q;
comment on view core_notifications.queue_status is 'Unfinished messages by channel: due now, scheduled or waiting to retry, and being sent.';
grant select on core_notifications.queue_status to herald_admin, herald_monitor, herald_relay;

create or replace view core_notifications.findings with (security_invoker = true) as
select f.topic, f.level, f.problem, f.fix from herald.findings() f;
comment on view core_notifications.findings is 'What is wrong with the installation, at the level error or warning, and how to fix it. `pgherald doctor` checks more.';
grant select on core_notifications.findings to herald_admin, herald_monitor, herald_relay;
