select herald.define_setting('performance.pagination_max_limit', '100', false, '{"min": 1, "max": 10000, "integer": true}',
    'The most rows in a page of the inbox.');
