// Runs a page of docs/recipes as it is printed, against a server with TLS, a member and a stranger.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { newPage, signIn } from '../support/browser.js';
import { binary, freePort, scratchFolder, startProcess } from '../support/processes.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PASSWORD = 'correct horse battery';
const run = promisify(execFile);

/** The page's files by name, and its commands. Only the issuer and the ports are replaced. */
function read(name, issuer, ports) {
  const text = readFileSync(join(ROOT, 'docs/recipes', `${name}.md`), 'utf8')
    .replaceAll('https://login.example.com', issuer)
    .replace(/\b300([0-2])\b/g, (_, index) => ports[index]);
  const blocks = [...text.matchAll(/^```(\w+)\n([^]*?)^```/gm)].map(([, language, code]) => ({ language, code }));
  const files = blocks
    .filter(({ language }) => language !== 'sh')
    .map(({ code }) => [/^\S+ (\S+)/.exec(code)[1], code]);
  const commands = blocks.filter(({ language }) => language === 'sh').map(({ code }) => code);
  return { files, commands: commands.join('').split('\n') };
}

/** `scripts/test` has installed the packages. This checks that the page names the same versions. */
function isInstallation(line) {
  const [, tool, packages] = /^(npm|pip) install (.*)/.exec(line) ?? [];
  for (const wanted of packages?.replace(/'|\[\w+\]/g, '').split(' ') ?? []) {
    if (tool === 'pip') {
      assert.ok(readFileSync(join(ROOT, 'interop/apps/requirements.txt'), 'utf8').split('\n').includes(wanted), wanted);
      assert.ok(existsSync(join(ROOT, '.venv-apps/.installed')), 'run `scripts/setup --all` first');
    } else {
      const name = wanted.slice(0, wanted.lastIndexOf('@'));
      assert.equal(
        `${name}@${JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'))).version}`,
        wanted,
      );
    }
  }
  return tool !== undefined;
}

/** Polls until `holds`, for at most `seconds`. */
export async function within(seconds, holds, describe = () => `not within ${seconds} s`) {
  for (const end = Date.now() + seconds * 1000; !(await holds()); await setTimeout(100)) {
    assert.ok(Date.now() < end, describe());
  }
}

function isListening(port) {
  const socket = connect({ host: 'localhost', port, autoSelectFamily: true });
  return once(socket, 'connect').then(
    () => Boolean(socket.destroy()),
    () => false,
  );
}

export async function startRecipe(t, name) {
  const [folder, listen] = [scratchFolder(), `127.0.0.1:${await freePort()}`];
  const [issuer, ports] = [`https://${listen}`, [await freePort(), await freePort(), await freePort()]];
  const { files, commands } = read(name, issuer, ports);
  for (const [file, code] of [['tokenwheel.toml', ''], ...files]) writeFileSync(join(folder, file), code);
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));

  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const certificate = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test';
  const extensions = ['-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE'];
  await run('openssl', [...certificate.split(' '), ...extensions, '-keyout', key, '-out', cert]);
  const env = {
    PATH: [dirname(binary), join(ROOT, '.venv-apps/bin'), process.env.PATH].join(':'),
    HOME: folder,
    TOKENWHEEL_DATA_DIR: join(folder, 'data'),
    NODE_EXTRA_CA_CERTS: cert,
    REQUESTS_CA_BUNDLE: cert,
    SSL_CERT_FILE: cert,
    FASTMCP_CHECK_FOR_UPDATES: 'off',
    PYTHONUNBUFFERED: '1',
  };
  const flags = ['--listen', listen, '--tls-cert', cert, '--tls-key', key, '--config', join(folder, 'tokenwheel.toml')];
  await startProcess(t, binary, ['serve', ...flags], /listening on/, env);
  const admin = (args, input = '') => {
    const running = run(binary, ['admin', ...args], { env });
    running.child.stdin.end(input);
    return running;
  };
  for (const [user, group] of [
    ['alice', 'staff'],
    ['mallory', 'guests'],
  ]) {
    const attributes = `attributes=${JSON.stringify({ email: `${user}@example.com`, email_verified: true })}`;
    await admin(
      ['users', 'create', user, '--id', user, '--group', group, '--set', attributes, '--password-stdin'],
      PASSWORD,
    );
  }

  // In a process group of its own, so that all which the shell starts can be stopped.
  const script = commands.filter((line) => !isInstallation(line)).join('\n');
  const shell = spawn('bash', ['-eo', 'pipefail', '-c', script], {
    cwd: folder,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const closed = once(shell, 'close');
  let output = '';
  for (const stream of [shell.stdout, shell.stderr]) stream.on('data', (chunk) => (output += chunk));
  t.after(() => {
    if (!t.passed) t.diagnostic(output.slice(-4000));
    if (shell.exitCode === null) process.kill(-shell.pid);
    return closed;
  });
  await within(
    120,
    async () => (assert.equal(shell.exitCode, null, output), isListening(ports[0])),
    () => output,
  );

  /** A new browser that opens `url`, presses the app's own `button` if it has one, and signs in. */
  async function logIn(user, url, button) {
    const page = await newPage(t, { ignoreHTTPSErrors: true });
    await page.goto(url);
    if (button) await page.getByRole('button', { name: button }).click();
    await signIn(page, user, PASSWORD);
    return page;
  }

  return { url: `http://localhost:${ports[0]}`, folder, env, admin, logIn };
}

export function shows(page, text) {
  return page.getByText(text).first().waitFor();
}
