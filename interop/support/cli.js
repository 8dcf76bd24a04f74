// Runs the client commands on a vault of the test's own.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { binary, scratchFolder } from './processes.js';

export function newVault() {
  const vault = {
    TOKENWHEEL_VAULT: join(scratchFolder(), 'vault'),
    TOKENWHEEL_VAULT_KEY: randomBytes(32).toString('base64'),
  };

  /** `done` resolves to how the process ended and what it printed. */
  function start(args, { input = '', env = {} } = {}) {
    const child = spawn(binary, args, { env: { ...vault, ...env } });
    const printed = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => (printed[stream] += chunk));
    // A process that is killed early closes its end of the pipe.
    child.stdin.on('error', () => {}).end(input);
    return { child, printed, done: once(child, 'close').then(([code, signal]) => ({ code, signal, ...printed })) };
  }

  /** What a command that must succeed prints. */
  async function output(args, options) {
    const { code, stdout, stderr } = await start(args, options).done;
    assert.equal(code, 0, stderr);
    return stdout.trim();
  }

  /** Starts `tokenwheel login`, and gives the URL that it asks the user to open. */
  async function startLogin(t, args) {
    const login = start(['login', ...args, '--no-browser']);
    t.after(() => login.child.kill());
    return { url: await shown(login, /(http\S+code_challenge\S+)\s/), done: login.done };
  }

  return { start, output, startLogin };
}

/** What `tokenwheel headers` prints, as `fetch` takes it. */
export async function headersFor(vault, args) {
  const lines = (await vault.output(['headers', ...args])).split('\n');
  return Object.fromEntries(lines.map((line) => line.split(': ')));
}

/** Waits until a command has printed `pattern` for its user, and gives the first group. */
export async function shown({ child, printed, done }, pattern) {
  while (!pattern.test(printed.stderr)) {
    assert.ok(!(await Promise.race([once(child.stderr, 'data').then(() => false), done])), printed.stderr);
  }
  return pattern.exec(printed.stderr)[1];
}
