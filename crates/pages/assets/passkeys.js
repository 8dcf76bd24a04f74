// Serves the page's <form data-passkey="OPTIONS">: asks the browser for a passkey, and sends the form with its answer.
// The form is hidden until this has run, so a browser that cannot use passkeys shows only the other ways.

const form = document.querySelector('form[data-passkey]');
/** The request that is under way. A browser takes one at a time. */
let pending = new AbortController();

if (form instanceof HTMLFormElement && window.PublicKeyCredential) {
  form.hidden = false;
  document.querySelector('[data-without-passkeys]')?.remove();
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    ask(form);
  });
  offerAutofill(form);
}

/** @param {HTMLFormElement} form */
async function ask(form) {
  const button = /** @type {HTMLButtonElement} */ (form.querySelector('button'));
  button.disabled = true;
  say(form, '');
  try {
    await send(form, 'optional');
    // Back can bring this page up as it was left.
    addEventListener('pageshow', () => location.reload(), { once: true });
  } catch (error) {
    say(form, explain(error));
    button.disabled = false;
    offerAutofill(form);
  }
}

/**
 * Lists the user's passkeys under the username field.
 * @param {HTMLFormElement} form
 */
async function offerAutofill(form) {
  if (!document.querySelector('input[autocomplete~=webauthn]')) return;
  const before = pending;
  const isAvailable = await PublicKeyCredential.isConditionalMediationAvailable?.();
  // The user asked for nothing, so there is no failure to tell them of.
  if (isAvailable && pending === before) await send(form, 'conditional').catch(() => {});
}

/**
 * @param {HTMLFormElement} form
 * @param {CredentialMediationRequirement} mediation
 */
async function send(form, mediation) {
  pending.abort();
  pending = new AbortController();
  const { signal } = pending;
  const publicKey = JSON.parse(form.dataset.passkey ?? '', (name, value) =>
    name === 'challenge' ? bytesOf(value) : value,
  );
  for (const named of [publicKey.user, publicKey.allowCredentials, publicKey.excludeCredentials].flat()) {
    if (named) named.id = bytesOf(named.id);
  }
  const credential = await (publicKey.user
    ? navigator.credentials.create({ publicKey, signal })
    : navigator.credentials.get({ publicKey, signal, mediation }));
  const field = /** @type {HTMLInputElement} */ (form.elements.namedItem('credential'));
  field.value = JSON.stringify(toJson(/** @type {PublicKeyCredential} */ (credential)));
  form.submit();
}

/**
 * WebAuthn §5.1 has toJSON() for this, which older browsers and some password managers lack.
 * @param {PublicKeyCredential} credential
 */
function toJson({ id, type, response }) {
  /** @type {Record<string, string>} */
  const parts = {};
  for (const name of ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature', 'userHandle']) {
    const bytes = Reflect.get(response, name);
    if (bytes?.byteLength) parts[name] = textOf(bytes);
  }
  return { id, rawId: id, type, response: parts, clientExtensionResults: {} };
}

/** @param {string} base64url */
function bytesOf(base64url) {
  return Uint8Array.from(atob(base64url.replaceAll('-', '+').replaceAll('_', '/')), (byte) => byte.charCodeAt(0));
}

/** @param {ArrayBuffer} bytes */
function textOf(bytes) {
  const base64 = btoa(String.fromCharCode(...new Uint8Array(bytes)));
  return base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

/** @param {unknown} error */
function explain(error) {
  switch (Object(error).name) {
    case 'InvalidStateError':
      return 'This device has a passkey for your account already.';
    case 'SecurityError':
      return 'Passkeys do not work at this address. Open this page at the usual address of this service.';
    default:
      return 'That was cancelled, took too long, or found no passkey that asks for a PIN or fingerprint. Try again.';
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string} text
 */
function say(form, text) {
  /** @type {HTMLElement} */ (form.querySelector('[data-state=failed]')).textContent = text;
}

export {};
