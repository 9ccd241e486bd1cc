// Drives the pages of a running `pgherald dev`. browser_interop_test.go starts both.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { chromium } = require('playwright-core');
const Ajv = require('ajv');
const yaml = require('js-yaml');

const { CHROMIUM, PSQL, ADMIN, CONSOLE, INBOX, PGHERALD_SCREENSHOTS } = process.env;
const hostile = `"'></title><img src=x onerror=alert(1)>{{x}}`;
const [T, U] = ["'00000000-0000-0000-0000-000000000001'", "'00000000-0000-0000-0000-000000000002'"];
const [desk, phone] = [{ width: 1100, height: 540 }, { width: 375, height: 720 }];

const sql = input => execFileSync(PSQL, ['-XAtq', '-v', 'ON_ERROR_STOP=1', '-v', `h=${hostile}`, ADMIN],
  { input, env: { PGOPTIONS: '-c search_path=core_notifications -c client_min_messages=error' } }).toString().trim();

async function until(what, query, want) {
  for (let tries = 0; sql(query) !== want; tries++) {
    assert(tries < 300, what);
    await new Promise(resolve => setTimeout(resolve, 100));
  }
}

// look checks a page at both widths.
async function look(page, name) {
  assert.equal(await page.locator('img[src=x]').count(), 0, `${name} made an element of text`);
  for (const [size, scheme, suffix] of [[phone, 'dark', 'phone'], [desk, 'light', 'desk']]) {
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme: scheme });
    assert(await page.evaluate(() => new Promise(done => requestAnimationFrame(() => done(document.documentElement.scrollWidth <= innerWidth)))), `${name} is too wide`);
    if (PGHERALD_SCREENSHOTS) await page.screenshot({ path: `${PGHERALD_SCREENSHOTS}/${name}-${suffix}.png`, fullPage: name === 'overview' });
  }
}

async function inbox(page) {
  sql(`select send_notification(${T}, ${U}, 'task.assigned', 'Review the spring catalogue', 'Marketing needs your sign-off by Friday.', null, '/tasks/7', p_action_label => 'Open the task');
       select mark_as_read(${U}, array[id]) from notifications where type = 'system.announcement'`);
  await page.goto(INBOX);
  const bell = count => page.getByRole('button', { name: `Notifications, ${count} unread` });
  await bell(1).waitFor();
  await page.getByRole('button', { name: 'Send a notification' }).click();
  await bell(2).focus();
  await page.keyboard.press('Enter');
  await look(page, 'inbox');
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
  await bell(1).waitFor();

  // The token expires, and the element refreshes it by itself.
  sql(`select core_settings.set_tenant_setting(${T}, 'inbox.token_minutes', '0')`);
  await page.route('**/v1/inbox/refresh', route => { sql(`select core_settings.set_tenant_setting(${T}, 'inbox.token_minutes', null)`); return route.continue(); });
  await page.reload();
  await bell(1).click();

  sql(`select upsert_notification_type(${T}, :'h'), upsert_tenant(${T}, :'h'), upsert_profile(${T}, ${U}, p_name => :'h');
       select send_notification(${T}, ${U}, :'h', :'h', :'h', jsonb_build_object(:'h', :'h'), :'h', '{in_app,email,push,webhook}', p_action_label => :'h', p_icon => :'h')`);
  await page.getByRole('link').filter({ hasText: hostile }).waitFor();
  await look(page, 'inbox-hostile');
  await page.getByRole('button', { name: 'Archive' }).first().press('Enter');
  await page.getByRole('link').filter({ hasText: hostile }).waitFor({ state: 'detached' });
  await page.getByRole('button', { name: 'Mark all as read' }).click();
  await bell(0).waitFor();

  await page.getByRole('button', { name: 'Preferences' }).click();
  await page.getByLabel('Task: Email').uncheck();
  await until('the preference', `select email from notification_preferences where notification_type = 'task.*'`, 'f');
  await look(page, 'preferences');
  await page.keyboard.press('Escape');
  await page.getByRole('dialog').waitFor({ state: 'hidden' });
  await page.keyboard.press('Enter');
  sql(`select revoke_session(${T}, ${U})`);
  await page.getByText('Your session has ended').waitFor();
  return page.evaluate(() => document.scripts[0].src.replace('/v1/inbox.js', ''));
}

// Every operation of the description is called, and its answer checked against it.
async function api(relay) {
  const description = yaml.load(await (await fetch(`${relay}/v1/openapi.yaml`)).text());
  const ajv = new Ajv({ strict: false, validateFormats: false });
  const session = JSON.parse(sql(`select create_session(${T}, ${U})`));
  const bodies = { 'put /v1/inbox/preferences': { type: '*', channel: 'sms', enabled: true }, 'post /v1/inbox/push-subscriptions': { device_type: 'android', endpoint: 't' } };
  for (const [path, operations] of Object.entries(description.paths).filter(([path]) => !path.endsWith('socket'))) {
    for (const [method, { responses }] of Object.entries(operations)) {
      const response = await fetch(relay + path.replace('{id}', session.session_id), { method: method.toUpperCase(), body: JSON.stringify(bodies[`${method} ${path}`]),
        headers: { Authorization: `Bearer ${path.endsWith('refresh') ? session.refresh_token : session.token}` } });
      const { content } = responses[200].$ref ? description.components.responses[responses[200].$ref.split('/').pop()] : responses[200];
      assert(ajv.validate({ ...content['application/json'].schema, components: description.components }, await response.json()), `${method} ${path}: ${ajv.errorsText()}`);
    }
  }
}

async function operatorsConsole(page) {
  sql(`select upsert_template(${T}, 'bad', 'email', 'en', :'h', '<script>alert(1)</script><p>{{name}}</p>', '["name"]');
       select send_message(${T}, 'email', :'h', p_subject => :'h', p_body => :'h'), send_message(${T}, 'email', 'ana@example.com', 'invoice', '{"invoice_number": 1042, "amount": "€84.00"}');
       select send_message(${T}, 'email', 'later@example.com', p_subject => :'h', p_body => 'B', p_scheduled_at => now() + '1 day');
       select send_message(${T}, 'email', 'ben@example.com', 'bad', jsonb_build_object('name', :'h'))`);
  await until('the sends', `select sum(due + processing) from queue_status`, '0');
  sql(`select record_receipt(${T}, id, 'failed', null, :'h', null, :'h') from notification_logs where recipient = 'ben@example.com'`);
  const click = (name, role = 'link') => page.getByRole(role, { name }).first().click();

  // The plots get a sample every 10 s.
  for (await page.goto(CONSOLE); (await page.locator('figure.sent b').innerText()).startsWith('0.0'); await page.reload()) await page.waitForTimeout(500);
  await page.getByText('running').waitFor();
  await look(page, 'overview');
  await click('Messages');
  await look(page, 'messages');
  const search = async text => { await page.getByLabel('Recipient or id').fill(text); await page.keyboard.press('Enter'); await page.waitForURL(url => url.searchParams.get('search') === text); };
  await search(hostile);
  assert.equal(await page.getByLabel('Recipient or id').inputValue(), hostile);
  await look(page, 'search');
  await search('Ben@example.com');
  await page.locator('td a').click();
  await page.locator('.timeline').getByText(hostile).first().waitFor();
  await look(page, 'timeline');
  await click('Resend', 'button');
  await page.getByText('Messages sent again: 1.').waitFor();
  await page.goto(`${CONSOLE}/messages?status=queued&search=later@example.com`);
  await page.getByLabel('All that match').check();
  await click('Cancel waiting', 'button');
  await page.getByText('Messages cancelled: 1.').waitFor();

  await click('Templates');
  await click('bad');
  await page.getByLabel('Variables').fill(JSON.stringify({ name: hostile }));
  await click('Preview', 'button');
  await page.frameLocator('iframe').getByText(hostile).waitFor();
  await page.getByLabel('Variables').fill(hostile);
  await click('Preview', 'button');
  await page.getByRole('alert').getByText('invalid input syntax').waitFor();
  await click('Templates');
  await click('invoice');
  await page.frameLocator('iframe').getByText('[amount]').waitFor();
  await look(page, 'template');
  await click('Mailbox');
  await click('Your invoice 1042');
  await page.frameLocator('iframe').getByText('€84.00').waitFor();
  await look(page, 'mailbox');
}

(async () => {
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'] });
  try {
    const page = await browser.newPage({ viewport: desk });
    const faults = [];
    page.on('dialog', dialog => { faults.push('text ran as a script'); dialog.dismiss(); });
    page.on('pageerror', error => faults.push(error.message));
    await api(await inbox(page));
    await operatorsConsole(page);
    assert.deepEqual(faults, []);
    console.log('all pages passed');
  } finally {
    await browser.close();
  }
})().catch(error => { console.error(error); process.exit(1); });
