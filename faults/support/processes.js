// Child processes that a scenario can kill and freeze, and waiting for conditions.
import { spawn } from 'node:child_process';
import { once, setMaxListeners } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/** @typedef {import('node:test').TestContext} Test */
/** @typedef {{env?: Record<string, string>, uid?: number, gid?: number, endWith?: NodeJS.Signals}} Options */

export const binary =
  process.env.TOKENWHEEL_TEST_BINARY ?? fileURLToPath(new URL('../../target/debug/tokenwheel', import.meta.url));

/** Only a hang takes this long. */
const PATIENCE_MS = 90_000;

/** @type {Set<Process>} */
const running = new Set();
/** @type {string[]} */
const folders = [];
process.once('exit', () => {
  for (const child of running) child.abandon();
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'tokenwheel-test-'));
  folders.push(folder);
  return folder;
}

/**
 * @template T
 * @param {string} what
 * @param {() => T | Promise<T>} condition
 */
export async function until(what, condition) {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(40);
  }
}

/** @type {Set<number>} */
const portsGiven = new Set();

/** Below the range that the kernel hands out, so that no connection takes it while its server is down. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    if (portsGiven.has(port)) continue;
    portsGiven.add(port);
    const probe = createServer().listen(port, '127.0.0.1');
    if (await once(probe, 'listening').catch(() => false)) return once(probe.close(), 'close').then(() => port);
  }
}

export class Process {
  output = '';

  /**
   * Runs until `t` ends, at the latest.
   * @param {Test} t
   * @param {string[]} words
   * @param {Options} options
   */
  constructor(t, [command, ...args], { env, endWith = 'SIGKILL', ...owner } = {}) {
    this.endWith = endWith;
    this.child = spawn(command, args, { ...owner, cwd: '/', env: { PATH: `${process.env.PATH}:/usr/sbin`, ...env } });
    for (const stream of [this.child.stdout, this.child.stderr]) stream.on('data', (text) => (this.output += text));
    this.child.on('error', (error) => (this.output += `${error.message}: run scripts/setup`));
    running.add(this);
    /** @type {Promise<number | string | null>} The exit code, or the signal that ended it. */
    this.ended = new Promise((resolve) => {
      this.child.on('close', (code, signal) => (running.delete(this), resolve(signal ?? code)));
    });
    // The signal fires however the test ends.
    const abandon = () => this.abandon();
    setMaxListeners(0, t.signal);
    if (t.signal.aborted) abandon();
    else t.signal.addEventListener('abort', abandon);
  }

  get isRunning() {
    return running.has(this);
  }

  /** @param {RegExp} pattern */
  async printed(pattern) {
    await until(`${this.child.spawnfile} prints ${pattern}`, () => pattern.test(this.output) || !this.isRunning);
    if (!pattern.test(this.output)) throw new Error(`${this.child.spawnfile} ended early:\n${this.output}`);
    return this;
  }

  /** What it printed, once it has ended well. */
  async succeeded() {
    if ((await this.ended) !== 0) throw new Error(`${this.child.spawnargs.join(' ')} failed:\n${this.output}`);
    return this.output.trim();
  }

  /** @param {NodeJS.Signals} signal */
  stop(signal) {
    this.child.kill(signal);
    return this.ended;
  }

  /**
   * To it and to its children.
   * @param {NodeJS.Signals} signal
   */
  signalAll(signal) {
    if (!this.child.kill(signal)) return;
    for (const pid of readdirSync('/proc').map(Number).filter(Boolean)) {
      try {
        const parent = /^PPid:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
        if (Number(parent) === this.child.pid) process.kill(pid, signal);
      } catch {
        // It has ended meanwhile.
      }
    }
  }

  abandon() {
    if (!this.isRunning) return;
    this.signalAll('SIGCONT');
    this.child.kill(this.endWith);
  }

  peakMemoryMiB() {
    return Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))?.[1]) / 1024;
  }
}
