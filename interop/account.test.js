// The first operator, the account pages and branding, in Chromium.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { heading, inspect, totp } from './support/account.js';
import { arrivalAt, assertAccessible, newPage, press, signIn } from './support/browser.js';
import { serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const NEW_PASSWORD = 'a longer, newer one';

/** Fills the fields from the focused one on, with the keyboard alone, and submits them. */
async function type(page, ...values) {
  await page.locator('input:focus').waitFor();
  for (const [index, value] of values.entries()) {
    await page.keyboard.insertText(value);
    await page.keyboard.press(index + 1 < values.length ? 'Tab' : 'Enter');
  }
}

test('account', async (t) => {
  const [server, app] = [await startTokenwheel(t, ['--allow-sign-up', '--require-operator-totp']), await serveApp(t)];
  await server.admin('PUT', '/scopes/read', { description: 'See your balances' });
  await server.admin('PUT', '/scopes/write', { description: 'Make payments for you' });
  const client = { client_id: 'budget', name: 'Budget', scopes: ['read', 'write'], redirect_uris: [app] };
  await server.admin('POST', '/clients', client);
  const request = { client_id: 'budget', redirect_uri: app, response_type: 'code', scope: 'read write' };
  const pkce = { code_challenge: 'c'.repeat(43), code_challenge_method: 'S256' };
  const loginUrl = `${server.url}/oauth/authorize?${new URLSearchParams({ ...request, ...pkce })}`;
  const mint = (subject) => server.admin('POST', '/sessions', { client_id: 'budget', subject, scope: 'read' });
  const reason = async ({ session_id }) => (await server.admin('GET', `/sessions/${session_id}`)).reason;

  await t.test('the first operator is set up, enrols, and signs in with each kind of code', async (t) => {
    const [page, link] = [await newPage(t), /http\S+\/setup\S+/.exec(server.output())[0]];
    await page.goto(link);
    await inspect(page, 'Create the first operator');
    await type(page, 'root', PASSWORD);
    await heading(page, 'Turn on two-step sign-in');
    await page.goto(link);
    await inspect(page, 'This link is used or expired');

    await page.goto(`${server.url}/console`);
    await inspect(page, 'Turn on two-step sign-in');
    await type(page, PASSWORD);
    await inspect(page, 'Add your authenticator app');
    const key = await page.locator('.key').innerText();
    await page.getByLabel('Code from the app').focus();
    await type(page, totp(key));
    await inspect(page, 'Save your recovery codes');
    const recoveryCodes = await page.getByRole('listitem').allInnerTexts();
    await page.goto(`${server.url}/account/totp`);
    await inspect(page, 'Two-step sign-in is on');

    await page.goto(`${server.url}/sign-out`);
    await inspect(page, 'Sign out?');
    await press(page, 'Sign out');
    await page.goto(loginUrl);
    await type(page, 'root', PASSWORD);
    await heading(page, 'Enter your code');
    await type(page, '12345');
    await page.getByRole('alert').waitFor();
    await inspect(page, 'Enter your code');
    await type(page, totp(key, 1));
    await press(page, 'Allow');
    assert.ok((await arrivalAt(page, app)).searchParams.get('code'));

    await page.goto(`${server.url}/sign-in`);
    await signIn(page, 'root', PASSWORD);
    await page.getByRole('link', { name: 'Use a recovery code' }).click();
    await inspect(page, 'Enter a recovery code');
    await type(page, recoveryCodes[0]);
    await inspect(page, 'Tokenwheel');
    await page.getByRole('link', { name: 'Your account' }).click();
    await page.getByText('Recovery codes left: 9').waitFor();
    await page.getByRole('link', { name: 'Console' }).click();
    await page.getByRole('navigation', { name: 'Console' }).waitFor();
  });

  await t.test('a user signs up, revokes a session, changes the password and removes an app', async (t) => {
    const page = await newPage(t);
    await page.goto(loginUrl);
    await inspect(page, 'Sign in');
    await page.getByRole('link', { name: 'Create an account' }).click();
    await inspect(page, 'Create your account');
    await type(page, 'alice', 'alice@mail.example', PASSWORD);
    await inspect(page, 'Budget wants to access your account');
    await press(page, 'Allow');
    await arrivalAt(page, app);

    const [{ id }] = (await server.admin('GET', '/users?username=alice')).items;
    const [older, newer] = [await mint(id), await mint(id)];
    await server.admin('POST', '/clients', { name: 'Wallet', user_tokens: true });
    await page.goto(`${server.url}/account`);
    await page.locator(`[value="${newer.session_id}"]`).press('Enter');
    await page.getByText('Revoked.').waitFor();
    await inspect(page, 'Your account');
    assert.deepEqual([await reason(older), await reason(newer)], [null, 'user']);

    await page.getByRole('link', { name: 'Change password' }).press('Enter');
    await inspect(page, 'Change your password');
    await type(page, PASSWORD, NEW_PASSWORD);
    await page.getByText('Your password is changed').waitFor();
    assert.equal(await reason(older), 'password_changed');
    await press(page, 'Remove Budget');
    await page.getByText('No app has access').waitFor();
  });

  await t.test('a user follows a reset link, on pages with the operator’s branding', async (t) => {
    const logo = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 40" onload="this.id = 'ran'">
      <circle cx="20" cy="20" r="16" style="fill: none; stroke: #c98a00; stroke-width: 8"/></svg>`;
    const colours = { accent_color: '#ffd400', background_color: '#12352b' };
    const dataUrl = `data:image/svg+xml;base64,${btoa(logo)}`;
    await server.admin('PUT', '/branding', { name: 'Demo Bank', ...colours, logo: dataUrl });
    await server.admin('POST', '/users', { id: 'bob', username: 'bob' });
    const page = await newPage(t);
    await page.goto((await server.admin('POST', '/users/bob/password-reset-links')).url);
    await inspect(page, 'Choose a new password');
    const button = page.getByRole('button');
    const look = await button.evaluate((element) => globalThis.getComputedStyle(element).backgroundColor);
    assert.equal(look, 'rgb(255, 212, 0)');
    await page.getByLabel('New password').focus();
    await type(page, NEW_PASSWORD);
    await inspect(page, 'Your account');
    assert.equal(await page.title(), 'Your account · Demo Bank');

    await page.goto((await server.admin('POST', '/references', { client_id: 'budget', subject: 'bob' })).url);
    await inspect(page, 'Connect Budget');
    await server.admin('PUT', '/scopes/read', { attributes: ['full_name'] });
    await page.goto(loginUrl);
    await inspect(page, 'Budget asks for some details');
    await page.goto(`${server.url}/assets/logo`);
    assert.doesNotMatch(await page.content(), /id="ran"/);
  });
});

for (const javaScriptEnabled of [true, false]) {
  test(`forms survive a double click, a reload and Back on a slow network, with JavaScript ${javaScriptEnabled}`, async (t) => {
    const server = await startTokenwheel(t, ['--allow-sign-up']);
    const page = await newPage(t, { javaScriptEnabled });
    const devTools = await page.context().newCDPSession(page);
    await devTools.send('Network.enable');
    await devTools.send('Network.emulateNetworkConditions', {
      offline: false,
      latency: 300,
      downloadThroughput: -1,
      uploadThroughput: -1,
    });
    let posts = 0;
    page.on('request', (request) => (posts += request.method() === 'POST'));
    const doubleClick = async (fields, next) => {
      await page.waitForLoadState();
      for (const [name, value] of Object.entries(fields)) await page.locator(`[name=${name}]`).fill(value);
      const button = page.getByRole('button');
      await button.scrollIntoViewIfNeeded();
      const { x, y } = await button.boundingBox();
      await page.mouse.dblclick(x + 9, y + 9, { delay: 75 });
      await heading(page, next);
    };

    await page.goto(`${server.url}/sign-up?return_to=/account/totp`);
    await doubleClick({ username: 'ann', password: PASSWORD }, 'Turn on two-step sign-in');
    await doubleClick({ current_password: PASSWORD }, 'Add your authenticator app');
    await doubleClick({ code: totp(await page.locator('.key').innerText()) }, 'Save your recovery codes');
    assert.ok(posts > 3, 'no second click sent its form');
    const codes = await page.getByRole('listitem').allInnerTexts();
    await page.reload();
    await page.goBack();
    await heading(page, 'Two-step sign-in is on');
    await page.goForward();
    assert.deepEqual(await page.getByRole('listitem').allInnerTexts(), codes);

    await page.goto(`${server.url}/sign-in?return_to=/account`);
    await doubleClick({ username: 'ann', password: PASSWORD }, 'Enter your code');
    await doubleClick({ code: codes[0] }, 'Your account');
    await page.goBack();
    await heading(page, 'Your account');
    await page.getByText('Recovery codes left: 9').waitFor();
  });
}

test('the accessibility check finds text that turns faint in the dark', async (t) => {
  const page = await newPage(t);
  await page.setContent('<html lang="en"><title>Planted</title><body style="background: white"><p>Some text</p>');
  await assertAccessible(page);
  await page.addStyleTag({ content: '@media (prefers-color-scheme: dark) { p { color: #ddd } }' });
  await assert.rejects(assertAccessible(page), { message: /in dark/ });
});
