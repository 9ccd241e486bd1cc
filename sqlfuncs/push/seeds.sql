select herald.define_setting('notifications.max_devices', '25', false, '{"min": 1, "max": 1000, "integer": true}',
    'The most devices that one user has registered.');
