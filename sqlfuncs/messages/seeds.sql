select herald.define_setting('notifications.max_attempts', '5', true, '{"min": 1, "max": 100}',
    'Attempts per message, unless the message or its webhook says otherwise.');
select herald.define_setting('notifications.retry_base_seconds', '10', true, '{"min": 0, "max": 86400}',
    'The gap after the first failed attempt.');
select herald.define_setting('notifications.retry_factor', '6', true, '{"min": 1, "max": 100}',
    'How many times longer each gap is than the last.');
select herald.define_setting('notifications.retry_max_seconds', '86400', true, '{"min": 1, "max": 2592000}',
    'The longest gap between attempts.');
select herald.define_setting('notifications.hold_max_seconds', '900', true, '{"min": 1, "max": 86400}',
    'The longest gap between attempts while a provider throttles or refuses its credentials.');
select herald.define_setting('notifications.default_expiry_hours', '72', true, '{"min": 0.01, "max": 8760}',
    'How long after it is due a message with no expiry of its own expires.');
select herald.define_setting('notifications.idempotency_hours', '24', true, '{"min": 0.01, "max": 8760}',
    'How long an idempotency key is remembered.');
select herald.define_setting('notifications.notify_enabled', 'true', false, '{}',
    'Whether a send may wake a sleeping relay with NOTIFY. Turn it off to use PREPARE TRANSACTION.');
select herald.define_setting('notifications.webhook_secret_overlap_hours', '24', true, '{"min": 0, "max": 8760}',
    'How long webhooks are also signed with the previous secret after it is replaced.');
select herald.define_setting('storage.max_file_size_mb', '10', false, '{"min": 0, "max": 100}',
    'The most that one email''s attachments may hold, in MiB.');
