// Hands a token to MetaMask's institutional snap. Any site can load this module.
//
// It serves each <button type="button" data-connect-wallet="URL"> in a form. A click posts the form to URL, which
// answers {"reference": ...}; with no URL, the form's own `reference` field is used. The form's role="status"
// element says how it went.

const SNAP = 'npm:@metamask/institutional-wallet-snap';
/** EIP-1193. */
const USER_REJECTED = 4001;

/** @typedef {{ request(call: { method: string, params: object }): Promise<unknown> }} Wallet */

document.addEventListener('click', async ({ target }) => {
  const button = target instanceof Element ? target.closest('[data-connect-wallet]') : null;
  if (!(button instanceof HTMLButtonElement) || !button.form?.reportValidity()) return;
  const { form } = button;
  button.disabled = true;
  say(form, 'waiting', 'Continue in MetaMask.');
  try {
    await connect(() => referenceFor(form, button.dataset.connectWallet));
    say(form, 'connected', 'MetaMask is connected.');
  } catch (error) {
    say(form, 'failed', messageOf(error));
  } finally {
    button.disabled = false;
  }
});

/**
 * No token exists until the wallet has agreed, and none stays alive that the wallet did not take.
 * @param {() => Promise<string>} getReference
 */
async function connect(getReference) {
  const wallet = /** @type {{ ethereum?: Wallet }} */ (window).ethereum;
  if (!wallet) throw new Error('MetaMask was not found in this browser. Install or enable it, then reload this page.');
  try {
    await wallet.request({ method: 'wallet_requestSnaps', params: { [SNAP]: {} } });
  } catch (cause) {
    throw new Error(`${refusalOf(cause)} No token was created, so you can try again.`, { cause });
  }

  const params = await post(new URL('../connect/wallet', import.meta.url), { reference: await getReference() });
  let failure;
  try {
    const request = { method: 'authentication.onboard', params };
    const added = await wallet.request({ method: 'wallet_invokeSnap', params: { snapId: SNAP, request } });
    // Cancelling the snap's own account picker is not an error: it answers with no accounts.
    if (!Array.isArray(added) || added.length > 0) return;
    failure = 'No account was added in MetaMask.';
  } catch (error) {
    failure = refusalOf(error);
  }
  const aftermath = (await revoke(params.token))
    ? 'The unused token was revoked. Start again to get a new one.'
    : 'The unused token is still active: revoke it on your account page, or ask your custodian to.';
  throw new Error(`${failure} ${aftermath}`);
}

/**
 * @param {HTMLFormElement} form
 * @param {string | undefined} url
 * @returns {Promise<string>}
 */
async function referenceFor(form, url) {
  const fields = Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));
  return (url ? await post(url, fields) : fields).reference;
}

/**
 * @param {string | URL} url
 * @param {Record<string, string>} fields
 * @returns {Promise<Record<string, string>>}
 */
async function post(url, fields) {
  const response = await send(url, fields);
  if (!response) throw new Error('The server cannot be reached. Check your connection and try again.');
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  throw new Error(`MetaMask was not connected: ${answer?.detail ?? 'reload this page and try again'}.`);
}

/**
 * @param {string} token
 * @returns {Promise<boolean>}
 */
async function revoke(token) {
  return (await send(new URL('../oauth/revoke', import.meta.url), { token }))?.ok ?? false;
}

/**
 * @param {string | URL} url
 * @param {Record<string, string>} fields
 * @returns {Promise<Response | null>} Null if there was no answer.
 */
function send(url, fields) {
  return fetch(url, { method: 'POST', body: new URLSearchParams(fields) }).catch(() => null);
}

/**
 * @param {unknown} error
 * @returns {string}
 */
function refusalOf(error) {
  if (Object(error).code === USER_REJECTED) return 'You cancelled in MetaMask.';
  return `MetaMask could not connect (${messageOf(error)}).`;
}

/**
 * Wallets reject with plain objects as well as errors.
 * @param {unknown} error
 * @returns {string}
 */
function messageOf(error) {
  return String(Object(error).message ?? error);
}

/**
 * @param {HTMLFormElement} form
 * @param {'waiting' | 'connected' | 'failed'} state
 * @param {string} text
 */
function say(form, state, text) {
  const status = form.querySelector('[role=status]') ?? form.appendChild(document.createElement('p'));
  status.setAttribute('role', 'status');
  status.setAttribute('data-state', state);
  status.textContent = text;
}

export {};
