// Mail through the smtp-server package, read with postal-mime.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';

import PostalMime from 'postal-mime';
import { SMTPServer } from 'smtp-server';

import { heading, inspect } from './support/account.js';
import { newPage, press, signIn } from './support/browser.js';
import { scratchFolder, startTokenwheel } from './support/processes.js';

const SMTP_PASSWORD = 'p/w#of the relay';
const ADDRESS = 'ann@mail.example';
/** It reaches this machine's loopback listener, but Tokenwheel takes it for another host. */
const ELSEWHERE = '0.0.0.0';

const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(scratchFolder(), name));
const newCertificate = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=relay
  -addext subjectAltName=IP:127.0.0.1,IP:${ELSEWHERE} -addext basicConstraints=CA:FALSE`;
execFileSync('openssl', [...newCertificate.split(/\s+/), '-out', cert, '-keyout', key], { stdio: 'pipe' });
const TRUST = ['--fetch-ca-file', cert];

async function start(t, scheme, host, relayOptions, flags) {
  const [events, logins] = [new EventEmitter(), []];
  const inbox = on(events, 'mail');
  const relay = new SMTPServer({
    cert: readFileSync(cert),
    key: readFileSync(key),
    disableReverseLookup: true,
    closeTimeout: 1,
    onAuth({ username, password }, _, done) {
      logins.push(username);
      done(password === SMTP_PASSWORD ? null : new Error('wrong password'), { user: username });
    },
    async onData(stream, { secure }, done) {
      events.emit('mail', { ...(await PostalMime.parse(await buffer(stream))), secure });
      done();
    },
    ...relayOptions,
  }).on('error', () => {});
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.after(() => relay.close());
  const url = `${scheme}://us:${encodeURIComponent(SMTP_PASSWORD)}@${host}:${relay.server.address().port}`;
  const server = await startTokenwheel(t, ['--mail-from', 'Bänk <id@bank.example>', ...flags], {
    env: { TOKENWHEEL_SMTP_URL: url },
  });
  const invite = async () => {
    await server.admin('POST', '/users', { id: 'ann', username: 'Ånn', attributes: { email: ADDRESS } });
    await server.admin('POST', '/users/ann/invitations');
  };
  return { server, logins, invite, nextMail: async () => (await inbox.next()).value[0] };
}

for (const [name, ...setUp] of [
  ['TLS', 'smtps', '127.0.0.1', { secure: true }, TRUST],
  ['STARTTLS', 'smtp', ELSEWHERE, {}, TRUST],
  ['STARTTLS on loopback, with any certificate', 'smtp', '127.0.0.1', {}, []],
]) {
  test(`mail goes by ${name}`, { timeout: 60_000 }, async (t) => {
    const { invite, nextMail } = await start(t, ...setUp);
    await invite();
    const { secure, from, to, text } = await nextMail();
    assert.deepEqual([secure, from.name, to[0].address], [true, 'Bänk', ADDRESS]);
    assert.match(text, /"Ånn"/);
  });
}

for (const [name, ...setUp] of [
  ['offers no STARTTLS', 'smtp', ELSEWHERE, { disabledCommands: ['STARTTLS'], allowInsecureAuth: true }, TRUST],
  ['shows an unknown certificate after STARTTLS', 'smtp', ELSEWHERE, {}, []],
  ['shows an unknown certificate', 'smtps', '127.0.0.1', { secure: true }, []],
]) {
  test(`a server that ${name} gets no password`, { timeout: 60_000 }, async (t) => {
    const { server, logins, invite } = await start(t, ...setUp);
    await invite();
    while (!server.output().includes('cannot send mail now')) await setTimeout(50, null, { signal: t.signal });
    assert.deepEqual(logins, []);
    assert.doesNotMatch(server.output(), /of(%20| )the(%20| )relay/);
  });
}

for (const [refused, hook, reply, logged] of [
  ['sender is tried again', 'onMailFrom', '5.7.1 Sender address rejected', 'will try again'],
  ['mailbox is given up', 'onRcptTo', '5.1.1 No such user', 'is dropped'],
]) {
  test(`mail with a refused ${refused}`, { timeout: 60_000 }, async (t) => {
    const refuse = (_address, _session, done) => done(Object.assign(new Error(reply), { responseCode: 550 }));
    const { server, invite } = await start(t, 'smtp', '127.0.0.1', { [hook]: refuse }, []);
    await invite();
    while (!server.output().includes(reply)) await setTimeout(50, null, { signal: t.signal });
    assert.ok(server.output().includes(logged), server.output());
  });
}

test(
  'a user signs up, confirms the address, forgets the password and gets back in',
  { timeout: 120_000 },
  async (t) => {
    const { server, nextMail } = await start(t, 'smtp', '127.0.0.1', {}, ['--allow-sign-up']);
    const page = await newPage(t);
    const openLink = async () => page.goto(/^http\S+/m.exec((await nextMail()).text)[0]);
    await page.goto(`${server.url}/sign-up`);
    await page.getByLabel('Username').fill('ann');
    await page.getByLabel('E-mail address').fill(ADDRESS);
    await page.getByLabel('Password').fill('soon forgotten');
    await press(page, 'Create account');
    await page.getByText('Signed in as').waitFor();
    await openLink();
    await inspect(page, 'Confirm your e-mail address');
    await press(page, 'Confirm');
    await inspect(page, 'Your account');
    await page.getByRole('link', { name: 'Manage e-mail address' }).click();
    await inspect(page, 'Your e-mail address');

    await page.context().clearCookies();
    await page.goto(`${server.url}/sign-in`);
    await page.getByRole('link', { name: 'Forgot password?' }).click();
    await inspect(page, 'Reset your password');
    await page.getByLabel('E-mail address').fill(ADDRESS);
    await press(page, 'Send link');
    await inspect(page, 'Check your e-mail');
    await openLink();
    await page.getByLabel('New password').fill('easier to recall');
    await press(page, 'Set password');
    await heading(page, 'Your account');
    assert.match((await nextMail()).subject, /password was changed/);
    await page.goto(`${server.url}/sign-in?return_to=/account`);
    await signIn(page, ADDRESS, 'easier to recall');
    await heading(page, 'Your account');
  },
);
