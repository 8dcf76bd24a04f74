// Sends requests, and records what each caller saw.
import { Agent, request } from 'node:http';

/**
 * @typedef {object} Request
 * @property {string} path
 * @property {string} [method]
 * @property {Record<string, string>} [headers]
 * @property {string} [body]
 *
 * @typedef {object} Reply
 * @property {number} status 0 if there was no answer.
 * @property {import('node:http').IncomingHttpHeaders} headers
 * @property {any} body Parsed if it is JSON.
 *
 * @typedef {object} Intent What the caller was doing.
 * @property {'login' | 'refresh' | 'introspect' | 'revoke' | 'inspect' | 'feed' | 'change' | 'observe' | 'other'} kind
 * @property {string} [session]
 * @property {string} [token] The one presented. A revocation with none is of the whole session.
 * @property {string} [key] The attempt key.
 * @property {boolean} [thief]
 * @property {number} [value] What a change sets. Each sets more than the one before.
 *
 * @typedef {object} Outcome
 * @property {number} start How many operations had ended when this one began.
 * @property {number} end How many had ended when it did, which is its index.
 * @property {number} ms
 * @property {number} status
 * @property {string} [retryAfter]
 * @property {string} [node] The one that nginx tried last.
 * @property {any} body
 *
 * @typedef {Intent & Outcome} Operation
 */

// It drops an idle connection before any server would.
const agent = new Agent({ keepAlive: true, timeout: 10_000 });

/**
 * @param {string} origin
 * @param {Request} what
 * @returns {Promise<Reply>}
 */
export function send(origin, { path, method = 'POST', headers, body }) {
  return new Promise((resolve) => {
    /** @param {Error} error */
    const failed = (error) => resolve({ status: 0, headers: {}, body: error.message });
    const sent = request(origin + path, { method, headers, agent }, (response) => {
      response.toArray().then((chunks) => {
        const text = Buffer.concat(chunks).toString();
        const isJson = text && response.headers['content-type']?.includes('json');
        resolve({
          status: response.statusCode ?? 0,
          headers: response.headers,
          body: isJson ? JSON.parse(text) : text,
        });
      }, failed);
    });
    sent.on('error', failed).end(body);
  });
}

/**
 * @param {string} path
 * @param {Record<string, string>} fields
 * @param {Record<string, string>} [headers]
 * @returns {Request}
 */
export function form(path, fields, headers) {
  const body = new URLSearchParams(fields).toString();
  return { path, body, headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers } };
}

/** @param {{status: number}} operation */
export const succeeded = ({ status }) => status >= 200 && status < 300;

export class History {
  /** @type {Operation[]} In the order in which they ended. No clock decides what came first. */
  operations = [];

  /** @param {string} origin */
  constructor(origin) {
    this.origin = origin;
  }

  /**
   * @param {Intent} intent
   * @param {Request} what
   */
  async record(intent, what) {
    const [start, began] = [this.operations.length, performance.now()];
    const { status, headers, body } = await send(this.origin, what);
    const node = /[\d.]+:\d+$/.exec(String(headers['x-node']))?.[0];
    const [end, ms] = [this.operations.length, performance.now() - began];
    const operation = { ...intent, start, end, ms, status, retryAfter: headers['retry-after'], node, body };
    this.operations.push(operation);
    return operation;
  }

  /** Returns a function that gives the operations which began after this call, and have ended. */
  mark() {
    const from = this.operations.length;
    return () => this.operations.slice(from).filter(({ start }) => start > from);
  }
}
