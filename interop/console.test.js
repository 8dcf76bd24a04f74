// The console's journeys in Chromium. Each page on the way is checked with axe.
// SCREENSHOTS names a folder in which to save a picture of each, in every look.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { axeFindings, newPage, press, signIn } from './support/browser.js';
import { freePort, serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const DESKTOP = { width: 1280, height: 860 };
const PHONE = { width: 375, height: 740 };
const LOOKS = {
  light: ['light', DESKTOP],
  dark: ['dark', DESKTOP],
  phone: ['light', PHONE],
};
const folder = process.env.SCREENSHOTS;
if (folder) LOOKS['dark-phone'] = ['dark', PHONE];

/** All pages share their parts, so most are checked in one look, and those that bring a new part in all. */
async function check(page, name, looks = Object.keys(LOOKS)) {
  await page.waitForLoadState();
  for (const look of folder ? Object.keys(LOOKS) : looks) {
    const [colorScheme, viewport] = LOOKS[look];
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    assert.deepEqual(await axeFindings(page), [], `${name}, ${look}`);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is too wide`);
    if (folder) await page.screenshot({ path: join(folder, `${name}-${look}.png`), fullPage: true });
  }
  await page.setViewportSize(DESKTOP);
}

test('console', async (t) => {
  const server = await startTokenwheel(t);
  for (const username of ['operator', 'owner']) {
    await server.admin('POST', '/users', { id: username, username, password: PASSWORD });
  }
  await server.admin('PUT', '/operators/operator');
  const page = await newPage(t, { viewport: DESKTOP, permissions: ['clipboard-read', 'clipboard-write'] });
  page.setDefaultTimeout(10_000);

  const follow = (name) => page.getByRole('link', { name, exact: true }).last().click();
  const go = (name) => page.locator('#menu').getByRole('link', { name, exact: true }).click();
  const field = (label) => page.getByLabel(label, { exact: true });
  const unfold = (text) => page.locator('summary', { hasText: text }).click();
  const sees = (text) => page.getByRole('main').getByText(text).first().waitFor();
  const shown = (label) => page.locator('figure', { has: page.getByText(label, { exact: true }) }).locator('pre');
  const confirm = async (button, confirmation) => {
    await press(page, button);
    await page.getByRole('link', { name: 'Cancel' }).waitFor();
    await press(page, confirmation);
    await page.getByRole('link', { name: 'Cancel' }).waitFor({ state: 'detached' });
  };
  let secret;
  const oauth = (path, params, client_secret = secret) =>
    fetch(`${server.url}/oauth/${path}`, {
      method: 'POST',
      body: new URLSearchParams({ client_id: 'shop', client_secret, ...params }),
    });
  const refresh = ({ refresh_token }) => oauth('token', { grant_type: 'refresh_token', refresh_token });
  const mint = (subject) => server.admin('POST', '/sessions', { client_id: 'shop', subject, scope: 'profile' });

  await t.test('a newcomer copies two commands and has a working token', async () => {
    await page.goto(`${server.url}/console`);
    await signIn(page, 'operator', PASSWORD);
    await field('App name').fill("Example's $(app)");
    await check(page, 'guide', ['light']);
    await page.keyboard.press('Enter');
    const commands = [];
    for (const label of ['Token command', 'Check command']) {
      await press(page, `Copy ${label}`);
      await page.getByRole('button', { name: `Copied ${label}` }).waitFor();
      commands.push(await page.evaluate(() => navigator.clipboard.readText()));
    }
    const printed = execFileSync('sh', ['-ec', commands.join('\n')], { env: { PATH: process.env.PATH } });
    const [tokens, verdict] = String(printed).trim().split('\n').map(JSON.parse);
    assert.deepEqual([tokens.scope, verdict.active], ['read', true]);
    await check(page, 'commands', ['dark', 'phone']);
    await page.reload();
    await page.getByRole('button', { name: 'Copy Token command' }).waitFor();
    const { items } = await server.admin('GET', '/clients');
    assert.equal(items.length, 1);
    await page.goto(`${server.url}/console/apps/${items[0].client_id}`);
    await confirm('Delete app', 'Delete');
    await sees('There are no apps yet.');
  });

  await t.test('an app is created, corrected, changed, and given a key and an owner', async () => {
    await follow('New app');
    await check(page, 'kinds', ['dark', 'phone']);
    await follow('Web app');
    await field('Name').fill('Example Shop');
    await field('Scopes of your APIs').fill('orders');
    await check(page, 'new-app', ['light']);
    await field('Redirect URIs').fill('http://shop.example/callback');
    await unfold('Advanced');
    await field('Client id').fill('shop');
    await press(page, 'Create app');
    await sees('must use https');
    await check(page, 'failed-form', ['dark']);
    await field('Redirect URIs').fill('http://127.0.0.1:3000/callback');
    await press(page, 'Create app');
    secret = await shown('Client secret').textContent();
    await check(page, 'registered', ['phone']);
    await follow('Done');

    const before = await server.admin('GET', '/clients/shop');
    await follow('Settings');
    await field('Access token lifetime').fill('5 min');
    await field('Idle lifetime').fill('');
    await check(page, 'app-settings', ['phone']);
    await press(page, 'Save');
    await sees('Access tokens are signed JWTs, and last 5 minutes.');
    const changes = { access_token_ttl: 300, refresh_idle_ttl: null };
    assert.deepEqual(await server.admin('GET', '/clients/shop'), { ...before, ...changes });
    const { items } = await server.admin('GET', '/audit-log?action=update_client');
    assert.deepEqual(items[0].detail.fields.sort(), Object.keys(changes));
    await check(page, 'app', ['light']);

    await follow('Credentials');
    await confirm('Rotate secret', 'Rotate');
    const old = secret;
    secret = await shown('Client secret').textContent();
    assert.notEqual(secret, old);
    assert.equal((await oauth('introspect', { token: 'x' })).status, 200);
    await follow('Done');
    await press(page, 'Create app key');
    await follow('Done');
    await check(page, 'credentials', ['dark']);
    const { id } = (await server.admin('GET', '/clients/shop/app-keys')).items[0];
    await confirm(`Revoke ${id}`, 'Revoke');
    await sees('It has no app keys.');
    await follow('Owners');
    await field('Username or id').fill('owner');
    await press(page, 'Add owner');
    await sees('Added.');
  });

  await t.test('a scope and a user are created, and the user is found, disabled and enabled', async () => {
    await go('Scopes');
    await follow('New scope');
    await field('Name').fill('profile');
    await field('Shared attributes').fill('email');
    await press(page, 'Create scope');
    await follow('profile');
    await field('Description').fill('See your email address');
    await press(page, 'Save');
    await sees('See your email address');

    await go('Users');
    await follow('New user');
    await field('Username').fill('sample-user');
    await field('Password').fill(PASSWORD);
    await field('E-mail address').fill('user@example.com');
    await field('The address is verified').check();
    await field('Groups').fill('staff\nbilling');
    await check(page, 'new-user', ['light']);
    await unfold('Attributes and claims');
    await field('Attributes').fill('phone = unshared');
    await unfold('Advanced');
    await field('Id').fill('user-1');
    await press(page, 'Create user');
    await sees('Added.');
    await go('Users');
    await field('Start of an address, username or id').fill('USER@exa');
    await press(page, 'Search');
    await page.waitForURL(/user=/);
    await follow('sample-user');
    await confirm('Disable user', 'Disable');
    assert.equal((await server.admin('GET', '/users/user-1')).disabled, true);
    await check(page, 'user', ['phone']);
    await press(page, 'Enable user');
    await page.getByText('Enabled', { exact: true }).waitFor();
  });

  await t.test('a pasted token leads to why its session ended', async () => {
    const first = await mint('user-1');
    await refresh(first);
    await refresh(await (await refresh(first)).json());
    await refresh(first);
    await oauth('revoke', { token: (await mint('user-2')).refresh_token });
    await refresh(await mint('user-3'));
    await go('Sessions');
    await check(page, 'sessions', ['light']);
    await field('Session id, refresh token or access token').fill(first.refresh_token);
    await press(page, 'Find session');
    await page.getByRole('heading', { name: /which suggests theft/ }).waitFor();
    assert.equal(page.url(), `${server.url}/console/sessions/${first.session_id}`);
    const labels = await page.locator('.timeline strong').allTextContents();
    assert.deepEqual(labels, ['Sign-in', 'Recovered retry', 'Replaced token reused', 'Suspected theft']);
    await check(page, 'session');
  });

  await t.test('an incident is counted, confirmed and logged, and the charts show it all', async () => {
    await go('Incident response');
    await field('App').selectOption({ label: 'Example Shop' });
    await field('Started after (UTC)').fill('2020-01-01T00:00');
    await press(page, 'Count sessions');
    await sees('Revoke 1 session?');
    await check(page, 'confirm', ['dark']);
    await press(page, 'Revoke 1 session');
    await follow('See the audit log');
    await check(page, 'audit-log', ['light']);
    await follow('Revoke sessions');
    await page.waitForURL(/action=/);
    assert.equal(await page.locator('tbody tr').count(), 1);

    await go('Overview');
    await follow('Last hour');
    await sees('Each bar covers 5 minutes.');
    assert.deepEqual(await page.locator('.chart strong').allTextContents(), ['3', '3', '1', '1', '1', '1']);
    await check(page, 'overview');
  });

  await t.test('a webhook is added and removed', async (t) => {
    const url = `${await serveApp(t)}/hook`;
    await go('Settings');
    await follow('Webhooks');
    await field('URL').fill(url);
    await press(page, 'Add webhook');
    assert.match(await shown('Signing secret').textContent(), /^whsec_/);
    await follow('Done');
    await confirm(`Remove ${url}`, 'Remove');
    await sees('There are no webhooks.');
  });

  await t.test('a chosen file becomes the logo, unless it is too large', async () => {
    const svg = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><circle r="9"/></svg>';
    const picker = field('Choose an image file');
    const choose = (text) =>
      picker.setInputFiles({ name: 'a.svg', mimeType: 'image/svg+xml', buffer: Buffer.from(text) });
    await follow('Branding');
    await page.waitForURL(/branding/);
    await choose(svg.padEnd(40 * 1024 + 1));
    assert.match(await picker.evaluate((input) => input.validationMessage), /at most 40 KiB/);
    await choose(svg.padEnd(40 * 1024));
    await page.getByAltText('Preview').waitFor();
    await field('Accent colour').fill('#0a7d5a');
    await press(page, 'Save');
    await sees('Saved.');
    const logo = `data:image/svg+xml;base64,${btoa(svg.padEnd(40 * 1024))}`;
    const expected = { name: null, accent_color: '#0a7d5a', background_color: null, logo };
    assert.deepEqual(await server.admin('GET', '/branding'), expected);
    await check(page, 'branding', ['light']);
    await press(page, 'Remove image');
    await Promise.all([page.waitForEvent('load'), press(page, 'Save')]);
    assert.equal((await server.admin('GET', '/branding')).logo, null);
  });

  await t.test('the other pages are accessible and fit', async () => {
    const provider = { id: 'gh', name: 'GitHub', issuer: 'https://github.com', client_id: 'us', client_secret: 'x' };
    await server.admin('POST', '/providers', provider);
    const routes = `apps apps/shop/quick-start apps/shop/owners new-app?kind=api new-app?profile=fapi2 users
      users/user-1/edit scopes scopes/profile new-scope providers providers/gh new-provider incident signing-keys
      settings/operators settings/admin-tokens settings/webhooks`;
    for (const route of routes.split(/\s+/)) {
      assert.equal((await page.goto(`${server.url}/console/${route}`)).status(), 200);
      await check(page, route.replace(/\W/g, '-'), ['phone']);
    }
  });

  await t.test('the keyboard skips to the content, and opens the menu on a phone', async () => {
    const focused = () => page.evaluate(() => document.activeElement.textContent);
    const keys = async (...names) => {
      for (const name of names) await page.keyboard.press(name);
    };
    await page.goto(`${server.url}/console/apps`);
    await keys('Tab');
    assert.equal(await focused(), 'Skip to content');
    assert.equal(await page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle), 'solid');
    await keys('Enter', 'Tab');
    assert.equal(await focused(), 'New app');

    await page.setViewportSize(PHONE);
    await page.goto(`${server.url}/console/signing-keys`);
    await keys('Tab', 'Tab', 'Tab', 'Enter', 'Tab');
    assert.equal(await focused(), 'Overview');
    await check(page, 'menu', ['phone']);
  });

  await t.test('an owner sees who authorized the app, and exports what they shared', async (t) => {
    const redirect_uri = `${await serveApp(t)}/callback`;
    const query = new URLSearchParams({ client_id: 'shop', response_type: 'code', scope: 'profile', redirect_uri });
    await page.context().clearCookies();
    await page.goto(`${server.url}/oauth/authorize?${query}`);
    await signIn(page, 'sample-user', PASSWORD);
    await press(page, 'Allow');
    await page.waitForURL(/code=/);
    const code = new URL(page.url()).searchParams.get('code');
    assert.equal((await oauth('token', { grant_type: 'authorization_code', code, redirect_uri })).status, 200);

    await page.context().clearCookies();
    await page.goto(`${server.url}/console`);
    await signIn(page, 'owner', PASSWORD);
    await follow('Example Shop');
    await sees('user@example.com');
    assert.deepEqual(await page.locator('.figures dd').allTextContents(), ['1', '1']);
    await check(page, 'dashboard');
    const [download] = await Promise.all([page.waitForEvent('download'), follow('Export CSV')]);
    const csv = readFileSync(await download.path(), 'utf8');
    assert.match(csv, /^\uFEFF"user_id",.*\r\n"user-1","true",".*","profile","user@example.com"\r\n$/);
  });
});

test('an operator unlocks a user, and removes the passkey of a lost phone', async (t) => {
  // Passkeys need a host name.
  const port = await freePort();
  const issuer = `http://localhost:${port}`;
  const server = await startTokenwheel(t, ['--issuer', issuer], { listen: `127.0.0.1:${port}` });
  const attributes = { email: 'ann@example.com', email_verified: true, name: 'Ann Example' };
  await server.admin('POST', '/users', { id: 'ann', username: 'ann', password: PASSWORD, attributes });
  await server.admin('POST', '/users', { id: 'operator', username: 'operator', password: PASSWORD });
  await server.admin('PUT', '/operators/operator');

  const phone = await newPage(t, { userAgent: 'Mozilla/5.0 (Linux; Android 10; K) Chrome/140.0 Mobile Safari/537.36' });
  await phone.goto(`${issuer}/account/passkeys`);
  await signIn(phone, 'ann', PASSWORD);
  const devtools = await phone.context().newCDPSession(phone);
  await devtools.send('WebAuthn.enable');
  await devtools.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  await phone.locator('[name=name]').fill('Phone');
  await press(phone, 'Add a passkey');
  await phone.getByRole('heading', { name: /recovery codes/i }).waitFor();

  const page = await newPage(t, { viewport: DESKTOP });
  await page.goto(`${issuer}/console/users/ann`);
  for (let guess = 0; guess < 10; guess++) {
    await Promise.all([page.waitForEvent('load'), signIn(page, 'ann', `wrong guess ${guess}`)]);
  }
  await signIn(page, 'operator', PASSWORD);
  await page.getByRole('heading', { name: 'Locked out' }).waitFor();
  await page.getByText('Chrome on Android').waitFor();
  await check(page, 'locked-user', ['dark', 'phone']);
  await press(page, 'Unlock');
  await page.getByText('Unlocked.').waitFor();
  await press(page, 'Remove the passkey “Phone”');
  await page.getByRole('link', { name: 'Cancel' }).waitFor();
  await press(page, 'Remove');
  await page.getByText('No browser is signed in as them.').waitFor();
  const { passkeys, locked_until } = await server.admin('GET', '/users/ann/security');
  assert.deepEqual([passkeys, locked_until], [[], null]);
});
