select herald.define_setting('notifications.pause_after_failures', '5', true, '{"min": 0, "max": 10000, "integer": true}',
    'How many messages in a row a provider fails before it is paused. 0 never pauses it.');
select herald.define_setting('notifications.pause_max_seconds', '60', true, '{"min": 0, "max": 3600}',
    'The longest gap between probes of a paused provider. The first is notifications.retry_base_seconds, and each doubles.');
select herald.define_setting('notifications.failover_wait_seconds', '120', true, '{"min": 0, "max": 86400}',
    'How long after an attempt with an unknown outcome no other provider is tried.');
