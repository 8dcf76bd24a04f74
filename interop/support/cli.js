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
    for (;;) {
      const url = /(http\S+code_challenge\S+)\s/.exec(login.printed.stderr)?.[1];
      if (url) return { url, done: login.done };
      const ended = await Promise.race([once(login.child.stderr, 'data').then(() => false), login.done]);
      assert.ok(!ended, login.printed.stderr);
    }
  }

  return { start, output, startLogin };
}
